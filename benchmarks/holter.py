"""The Holter summary from our own beats, beside that from the reference labels."""

import numpy as np
import pandas as pd

import jaxecg
from benchmarks.findings import Findings, findings
from benchmarks.pages import write_table
from benchmarks.records import DATA
from jaxecg.evaluation.matching import TOLERANCE_S, pair
from jaxecg.methods.labels.classes import CLASSES

_SETS = {"mitdb, first lead": ("mitdb", 0), "mitdb, both": ("mitdb", None), "nstdb": ("nstdb", 0)}
_STEP_S = 0.25


def _by_reference(result: Findings) -> jaxecg.Analysis:
    record, labels = result.record, result.record.labels("atr")
    beats = {"time_s": labels.beats / record.fs, "label": np.array(CLASSES)[labels.classes]}
    return jaxecg.analyse(record.signal, record.fs, rhythm=True, beats=beats)


def _extremes(result: Findings, true: jaxecg.Analysis) -> list[tuple[bool, bool]]:
    """Whether each extreme rate is the true rate at its time, and the true extreme."""
    assert result.summary
    times, judged = true.beats["precise_s"], []
    for name in ("min", "max"):
        bpm, at_s = (result.summary[f"{name}_heart_rate_{end}"].item() for end in ("bpm", "at_s"))
        there = (480 / (times[8:] - times[:-8]))[np.abs(times[4:-4] - at_s).argmin()]
        extreme = true.records[f"{name}_heart_rate_bpm"].item()
        judged.append((abs(bpm / there - 1) < 0.05, abs(bpm / extreme - 1) < 0.05))
    return judged


def _covered(episodes: dict[str, np.ndarray], kind: str, duration_s: float) -> np.ndarray:
    at_s, chosen = np.arange(0, duration_s, _STEP_S), episodes["kind"] == kind
    begun, ended = (episodes[end][chosen].searchsorted(at_s) for end in ("start_s", "stop_s"))
    return begun > ended


def _wrong_labels(result: Findings, true: jaxecg.Analysis) -> tuple[int, int]:
    """The wrong labels as they are, and once each shape has its commonest reference label."""
    left, right = pair(true.beats["precise_s"], result.beats["precise_s"], TOLERANCE_S)
    ours, theirs, shape = (
        result.beats["label"][right],
        true.beats["label"][left],
        result.beats["shape"][right],
    )
    groups = pd.crosstab(shape, theirs)
    wrong = ((ours != theirs) & np.isfinite(shape)).sum()
    return wrong, (groups.sum(axis=1) - groups.max(axis=1)).sum()


def _figures(results: list[Findings]) -> dict[str, str]:
    labelled = [result for result in results if result.record.path.with_suffix(".atr").exists()]
    pairs = [(result, _by_reference(result)) for result in labelled]
    there, extreme = np.sum([x for pair in pairs for x in _extremes(*pair)], axis=0)
    figures = {
        "extremes within 5% of the true rate at their time": f"{there} of {2 * len(pairs)}",
        "extremes within 5% of the true extreme": f"{extreme} of {2 * len(pairs)}",
    }
    for name in ("v_couplets", "v_runs", "s_couplets", "s_runs", "pauses"):
        ours, true = np.nan_to_num(
            [[(x.summary or {})[name][0], y.records[name][0]] for x, y in pairs]
        ).T
        too_many, too_few = (np.maximum(x, 0).sum() for x in (ours - true, true - ours))
        figures[f"`{name}`: true; too many; too few"] = (
            f"{true.sum():.0f}; {too_many:.0f}; {too_few:.0f}"
        )
    for kind in ("bigeminy", "trigeminy", "bradycardia", "tachycardia"):
        ours, true = np.hstack(
            [
                [
                    _covered(x, kind, y.records["duration_s"][0])
                    for x in (result.episodes, y.episodes)
                ]
                for result, y in pairs
            ]
        )
        shares = (f"{100 * (ours & true).sum() / x.sum():.0f}" for x in (true, ours) if x.any())
        figures[f"seconds of `{kind}`, Se / PPV %"] = " / ".join(shares) if true.any() else ""
    before, after = np.sum([_wrong_labels(*pair) for pair in pairs], axis=0)
    return figures | {"wrong labels; after relabelling whole shapes": f"{before:,}; {after:,}"}


if __name__ == "__main__":
    columns = [_figures(findings(DATA / database, lead)) for database, lead in _SETS.values()]
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    write_table("holter", "summary", ["", *_SETS], rows)
