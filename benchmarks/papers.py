"""Each paper's claims on detection and delineation beside our figures."""

from collections.abc import Iterable
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import signal

import jaxecg
from benchmarks.pages import write_table
from benchmarks.records import DATA, Case, beat_scores, cases, headers, pooled
from jaxecg.evaluation.matching import TOLERANCE_S, Score, pair, score_points
from jaxecg.evaluation.records import evaluate_records
from jaxecg.evaluation.scoring import Trial
from jaxecg.methods.choice import MethodLike

METHODS = ("dwt", "teager", "mexhat", "morph", "kmeans")
DWT_RECORDS = (100, 101, 103, 105, 109, 111, 114, 117, 121, 122, 124, 201, 205, 209, 212, 215)
MEXHAT_RECORDS = (101, 105, 213, 217)
#: The records that the kmeans paper names; it does not say which beats of them it used.
KMEANS_RECORDS = (100, 102, 109, 111, 114, 121, 124, 200, 209, 212, 217, 231)
#: The teager paper's table implies excerpts of about 100 beats.
EXCERPT_S = 80
LOW_RATE = 128
_EXTREME_WITHIN_S = 0.025


def as_printed_and_tuned(name: str) -> tuple[str, str]:
    return f"{name}:paper", name


@cache
def detected(method: MethodLike, database: str, lead: int) -> list[np.ndarray]:
    chosen = cases(database, lead)
    return jaxecg.detect_batch([c.signal for c in chosen], [c.fs for c in chosen], method)


def scores(method: MethodLike, database: str = "mitdb", lead: int = 0) -> dict[str, Score]:
    return beat_scores(cases(database, lead), detected(method, database, lead))


def at_low_rate(method: str) -> Iterable[Score]:
    chosen = cases("mitdb")
    slow = [signal.resample_poly(c.signal, LOW_RATE, round(c.fs), padtype="line") for c in chosen]
    beats = zip(jaxecg.detect_batch(slow, LOW_RATE, method), chosen, strict=True)
    return beat_scores(chosen, [r * case.fs / LOW_RATE for r, case in beats]).values()


def overview() -> None:
    rows = []
    for method in (form for name in METHODS for form in as_printed_and_tuned(name)):
        first, each = pooled(scores(method).values()), scores(method).values()
        median = float(np.median([pooled([lead_score])["f1"] for lead_score in each]))
        others = (
            scores(method, lead=1).values(),
            at_low_rate(method),
            scores(method, "qtdb").values(),
        )
        rows.append([f"`{method}`", first["se"], first["ppv"], first["f1"], median])
        rows[-1] += [pooled(other)["f1"] for other in others]
    titles = ["", "mitdb Se", "PPV", "F1", "median record's F1", "second lead F1"]
    titles += [f"at {LOW_RATE} Hz F1", "qtdb F1"]
    write_table("papers", "overview", titles, rows)


def _rates(scored: Iterable[Score]) -> str:
    return "Se {se:.2f}, PPV {ppv:.2f}".format(**pooled(scored))


def _detection_rate(counts: dict[str, Any]) -> str:
    """One minus the errors over the beats, as the teager and morph papers count."""
    rate = 100 - 100 * (counts["fp"] + counts["fn"]) / (counts["tp"] + counts["fn"])
    return f"rate {rate:.2f} ({counts['fn']:,} missed, {counts['fp']:,} false)"


def _ptb_agreement(method: str) -> str:
    (header,) = [path for path in headers("ptbdb") if path.stem == "s0010_re"]
    record = jaxecg.read(header)
    reference = jaxecg.detect(record.signal, record.fs)
    by_lead = jaxecg.detect_batch(record.signal.T, record.fs, method)
    counts = pooled(score_points(reference, r, record.fs) for r in by_lead)
    return f"{counts['fn']} missed, {counts['fp']} false of {len(reference) * len(by_lead)}"


def _on(records: Iterable[int], method: str) -> str:
    return _rates(scores(method)[str(record)] for record in records)


def _on_lead(lead: int, method: str) -> str:
    return _detection_rate(pooled(scores(method, lead=lead).values()))


def _on_excerpts(lead: int, method: str) -> str:
    chosen, stop = cases("mitdb", lead), EXCERPT_S * 360
    beats = jaxecg.detect_batch([case.signal[:stop] for case in chosen], 360, method)
    counts = pooled(beat_scores(chosen, beats).values())
    later = sum(np.count_nonzero(case.reference.labels.beats >= stop) for case in chosen)
    return _detection_rate(counts | {"fn": counts["fn"] - later})


def _on_the_best_46(method: str) -> str:
    ranked = sorted(
        scores(method).values(), key=lambda record_score: record_score.missed + record_score.false
    )
    return _detection_rate(pooled(ranked[:46]))


def claims() -> None:
    excerpts = f"its first {EXCERPT_S} s"
    listed = [
        ("dwt", "its 16 records", "Se 99.85, PPV 99.86", partial(_on, DWT_RECORDS)),
        ("teager", "first lead", "rate 99.63", partial(_on_lead, 0)),
        ("teager", excerpts, "rate 99.63", partial(_on_excerpts, 0)),
        ("teager", "second lead", "rate 99.35", partial(_on_lead, 1)),
        ("teager", excerpts, "rate 99.35", partial(_on_excerpts, 1)),
        ("teager", "PTB `s0010_re`, 15 leads", "rate 100, on 14 subjects", _ptb_agreement),
        ("mexhat", "its 4 records", "(table lost)", partial(_on, MEXHAT_RECORDS)),
        ("morph", "the best 46", "rate 99.86 (53 missed, 95 false)", _on_the_best_46),
        ("kmeans", "the 12 it names", "Se 99.21, PPV 99.68", partial(_on, KMEANS_RECORDS)),
    ]
    rows = [
        [f"`{name}`", records, claim, *map(figure, as_printed_and_tuned(name))]
        for name, records, claim, figure in listed
    ]
    write_table("papers", "claims", ["", "records", "the paper", "as printed", "as tuned"], rows)


def open_points() -> None:
    """What the choices are worth that the two papers with Ji's thresholds leave to us."""
    choices = [{}, {"floor": 0.5}, {"floor": 1}, {"merge_s": 0.2}, {"outlier": 1000}]
    names, rows = ("mexhat:paper", "morph:paper"), []
    for choice in choices:
        methods = [jaxecg.method(name, **choice) if choice else name for name in names]
        title = "".join(f"`{key}={value}`" for key, value in choice.items()) or "the defaults"
        rows.append([title, *(pooled(scores(method).values())["f1"] for method in methods)])
    write_table("papers", "open points", ["mitdb F1 with", *(f"`{n}`" for n in names)], rows)


def distance_to_extreme(case: Case, r: np.ndarray) -> np.ndarray:
    """The distance from R to the highest sample nearby, or the lowest if R points down."""
    reach = round(_EXTREME_WITHIN_S * case.fs)
    around = case.signal[(r[:, None] + np.arange(-reach, reach + 1)).clip(0, len(case.signal) - 1)]
    around *= np.where(around[:, reach] < around.mean(axis=1), -1, 1)[:, None]
    away = np.abs(np.arange(-reach, reach + 1))
    return np.where(around == around.max(axis=1, keepdims=True), away, reach).min(axis=1)


def _true_beats(case: Case, r: np.ndarray) -> np.ndarray:
    return r[pair(case.reference.labels.beats, r, TOLERANCE_S * case.fs)[1]]


def positions() -> None:
    rows = []
    for name, records in (("mexhat", MEXHAT_RECORDS), ("mexhat", None), ("morph", None)):
        for method in (f"{name}:paper", jaxecg.method(name, snap_s=0)):
            away = np.concatenate(
                [
                    distance_to_extreme(case, _true_beats(case, r))
                    for case, r in zip(cases("mitdb"), detected(method, "mitdb", 0), strict=True)
                    if not records or int(case.name) in records
                ]
            )
            shares = [f"{100 * np.mean(away <= limit):.1f}" for limit in (0, 1)]
            rows.append([f"`{method}`", "its 4" if records else "all 48", *shares])
    titles = ["", "records", "exact, % (paper: about 80)", "within a sample, % (paper: 100)"]
    write_table("papers", "positions", titles, rows)


def waves() -> None:
    rows = []
    for database in ("ludb", "qtdb"):
        for method in ("kmeans:paper", "kmeans", "dwt:paper", "dwt"):
            figures = evaluate_records([DATA / database], Trial(method, waves=True)).figures()
            points = (figures["pooled"][name] for name in ("p_peak", "t_peak", "qrs_on", "qrs_off"))
            cell = "{se:.1f} / {mean_error_ms:+.0f} ± {sd_error_ms:.0f}"
            cells = [cell.format(**point) if point["tp"] else None for point in points]
            rows.append([f"`{method}`, {database}", *cells])
    titles = ["Se % / mean ± SD, ms", "P (paper: 91.43)", "T (paper: 97.01)", "QRS on", "QRS off"]
    write_table("papers", "waves", titles, rows)


if __name__ == "__main__":
    for table in (overview, claims, open_points, positions, waves):
        table()
