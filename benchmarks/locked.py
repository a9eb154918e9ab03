"""Arrests, episodes and labels on the locked records, beside the figures of all records.

The alarms' score asks whether the tables show, in the last 16 s, what a monitor alarmed for.
Asystole is a pause of 3.5 s. Bradycardia is that, or 4 beats below 46 a minute. Tachycardia is 13
beats above 130, and ventricular tachycardia a `v_run` of 4 beats at 95 or more; `vf` counts for
both. The score is the share of right answers, with each missed true alarm counted five times.
"""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from jaxtyping import Bool

from benchmarks import alarms
from benchmarks.findings import Findings, class_figures, findings, is_paced, strip_figures
from benchmarks.pages import write_table
from benchmarks.records import DATA
from jaxecg.evaluation.matching import TOLERANCE_S
from jaxecg.evaluation.rhythm import RhythmScore, true_classes
from jaxecg.methods.labels.classes import S, V, classes_of
from training.diagnoses import alarm_of, diagnosis_of

#: A label is sure above this confidence.
SURE = 0.9
#: Takes a database's name and a lead, or None for all.
Found = Callable[[str, int | None], list[Findings]]


def episode_figures(results: Sequence[Findings], kind: str) -> dict[str, float | None]:
    return RhythmScore.pooled(result.score() for result in results).figures()[kind]


def in_episodes(
    results: Sequence[Findings], rhythm: str, kind: str
) -> Bool[np.ndarray, " seconds"]:
    """Whether each second that is labelled with this rhythm lies in such an episode."""
    called = [np.empty(0, bool)]
    for result in results:
        seconds = np.arange(len(result.record.signal) // result.record.fs)
        seconds = seconds[result.record.labels("atr").in_rhythm(seconds * result.record.fs, rhythm)]
        called.append(result.spans_s(kind).ravel().searchsorted(seconds, "right") % 2 == 1)
    return np.concatenate(called)


def alarm_score(results: Sequence[Findings]) -> float:
    verdicts = []
    for record, *tables in (result[:4] for result in results):
        alarm, is_true = alarm_of(record.path)
        verdicts.append((is_true, alarms.shows(alarm, *tables, len(record.signal) / record.fs)))
    return alarms.score(verdicts)


def false_pauses(results: Sequence[Findings]) -> int:
    """The number of pauses with a labelled beat or ventricular flutter inside."""
    count = 0
    for result in results:
        labels = result.record.labels("atr")
        start, stop = (
            result.spans_s("pause") + np.array([1, -1]) * TOLERANCE_S
        ).T * result.record.fs
        has_beats = labels.beats.searchsorted(stop) > labels.beats.searchsorted(start)
        count += np.count_nonzero(has_beats | labels.in_flutter((start + stop) / 2))
    return count


def sure_though_wrong(results: Sequence[Findings]) -> Bool[np.ndarray, " errors"]:
    """Whether the label is sure, for each S or V beat that was found and got another label."""
    sure = []
    for record, beats, *_ in results:
        true = true_classes(record.labels("atr"), beats["r"], record.fs)
        is_wrong = np.isin(true, (S, V)) & (true != classes_of(beats["label"]))
        sure.append(beats["label_confidence"][is_wrong] > SURE)
    return np.concatenate(sure)


def flutter_strips(results: Sequence[Findings]) -> list[Findings]:
    return [result for result in results if diagnosis_of(result.record.path).fibrillation is None]


def _share(hits: Sequence[bool] | np.ndarray, noun: str) -> str:
    return f"{100 * np.mean(hits):.1f} of {len(hits):,} {noun}" if len(hits) else f"no {noun}"


def _sensitivity(figures: dict[str, float | None]) -> str:
    seconds = (figures["tp"] or 0) + (figures["fn"] or 0)
    return f"{figures['se']:.1f} of {seconds:,.0f} seconds" if seconds else "no seconds"


def column(of: Found) -> dict[str, str]:
    arrests, svdb, mitdb = [*of("vfdb", None), *of("cudb", None)], of("svdb", 0), of("mitdb", 0)
    vf, flutter = episode_figures(arrests, "vf"), flutter_strips(of("chapman", 1))
    in_svdb = sum(len(result.spans_s("vf")) for result in of("svdb", None))
    under_pacing = in_episodes(
        [result for result in mitdb if is_paced(result.record)], "(AFIB", "af"
    )
    in_paced = episode_figures(mitdb, "paced")
    return {
        "`vf`, vfdb and cudb: Se %": _sensitivity(vf),
        "the same: specificity, %": f"{vf['sp']:.1f}",
        "`vf`, svdb: episodes": str(in_svdb),
        "asystole that lies in a pause, vfdb: %": _sensitivity(episode_figures(arrests, "pause")),
        "false pauses, mitdb": str(false_pauses(of("mitdb", None))),
        "the same, from the first lead": str(false_pauses(mitdb)),
        "the alarms' score, cinc2015": f"{alarm_score(of('cinc2015', None)):.1f}",
        "flutter that is `af`, chapman: %": _share([x.af_share > 0.5 for x in flutter], "strips"),
        "flutter that is `flutter`, chapman: %": _share(
            [len(x.spans_s("flutter")) > 0 for x in flutter], "strips"
        ),
        "flutter that is `af`, mitdb: %": _share(in_episodes(mitdb, "(AFL", "af"), "seconds"),
        "flutter that is `flutter`, mitdb: %": _share(
            in_episodes(mitdb, "(AFL", "flutter"), "seconds"
        ),
        "`paced`, mitdb: Se % / PPV %": f"{in_paced['se']:.1f} / {in_paced['ppv']:.1f}",
        "fibrillation under pacing that is `af`, mitdb: %": _share(under_pacing, "seconds"),
        "`af`, mitdb: F1 %": f"{episode_figures(mitdb, 'af')['f1']:.1f}",
        "`af`, chapman: F1 %": f"{strip_figures(of('chapman', 1))['f1']:.1f}",
        "`af`, cinc2017: F1 %": f"{strip_figures(of('cinc2017', 0))['f1']:.1f}",
        **{
            f"{name}, {database}: F1 %": f"{class_figures(results)[name]['f1']:.1f}"
            for database, results in (("svdb", svdb), ("mitdb", mitdb))
            for name in "VS"
        },
        "wrong labels of S and V beats that are sure, svdb: %": _share(
            sure_though_wrong(svdb), "beats"
        ),
    }


def findings_in(data: Path, locked: bool, database: str, lead: int | None) -> list[Findings]:
    return findings(data / database, lead, locked)


if __name__ == "__main__":
    locked, every = (column(partial(findings_in, DATA, is_locked)) for is_locked in (True, False))
    # The tables of the labels have the cross-validated F1 already.
    rows = [[name, locked[name], "above" if "F1" in name else every[name]] for name in locked]
    write_table("accuracy", "locked", ["", "locked records", "all records, cross-validated"], rows)
