"""The figures of labels, episodes and RMSSD, each record by the weights of its own fold."""

import atexit
import shutil
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from benchmarks import everyday
from jaxecg.engine.execution import execute
from jaxecg.engine.options import Options
from jaxecg.engine.signals import array_signal
from jaxecg.evaluation.matching import rates
from jaxecg.evaluation.records import rows_by_record
from jaxecg.evaluation.rhythm import RhythmScore, score_rhythm, true_classes
from jaxecg.methods.labels.classes import CLASSES, Q
from jaxecg.stages import stages_for
from training import corpus
from training.corpus import FOLDS, LOCKED, Recording, fold_of, is_locked, load
from training.diagnoses import diagnosis_of

#: The share of fibrillation among all of the challenge's strips; a download may hold more.
CINC_SHARE = 0.09


class Findings(NamedTuple):
    record: Recording
    #: With `r`, `precise_s`, `label` and `label_confidence`.
    beats: dict[str, np.ndarray]
    episodes: dict[str, np.ndarray]
    unusable: dict[str, np.ndarray]
    af_share: float
    rmssd_ms: float
    #: Its row of `records`.
    summary: dict[str, np.ndarray] | None = None

    def score(self) -> RhythmScore:
        fs, labels = self.record.fs, self.record.labels("atr")
        whole = (0, len(self.record.signal) / fs)
        return score_rhythm(labels, fs, self.beats, self.episodes, whole)

    def spans_s(self, kind: str) -> Float[np.ndarray, "spans 2"]:
        ends = np.stack([self.episodes["start_s"], self.episodes["stop_s"]], axis=1)
        return ends[self.episodes["kind"] == kind]


def _of_fold(records: list[Recording], lead: int | None, weights: Path) -> Iterator[Findings]:
    signals = [
        array_signal(x.signal if lead is None else x.signal[:, lead], x.fs, 1) for x in records
    ]
    stages = stages_for({"method": "fusion", "time_scale": 1, "rhythm": True})
    work = execute(stages, signals, Options(weights=weights))
    tables = (rows_by_record(x, stages, work) for x in ("beats", "episodes", "unusable", "records"))
    for record, *rows, summary in zip(records, *tables, strict=True):
        figures = summary["af_share"].item(), summary["rmssd_ms"].item()
        yield Findings(record, *rows, *figures, summary)


@cache
def locked_weights(fold: int) -> Path:
    """The weights that saw no locked patient, with the fold's detector, which is older."""
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder)
    for source in (fold, LOCKED):
        shutil.copytree(corpus.fold_folder(source), folder, dirs_exist_ok=True)
    return folder


@cache
def findings(database: Path, lead: int | None = 0, locked: bool = False) -> list[Findings]:
    """The findings from one lead, or all if `lead` is None; with `locked`, of those records."""
    records = [x for x in load(database) if not locked or is_locked(x.path)]
    results: list[Findings] = []
    for fold in range(FOLDS):
        weights = locked_weights(fold) if locked else corpus.fold_folder(fold)
        results += _of_fold([x for x in records if fold_of(x.patient) == fold], lead, weights)
    return sorted(results, key=lambda result: result.record.path)


def is_paced(record: Recording) -> bool:
    return bool(np.mean(record.labels("atr").classes == Q) > 0.5)


def class_figures(results: list[Findings]) -> dict[str, dict[str, float | None]]:
    """The scores of the classes, by custom without paced records, and of the episodes."""
    scores = [result.score() for result in results]
    unpaced = [s for s, result in zip(scores, results, strict=True) if not is_paced(result.record)]
    classes = RhythmScore.pooled(unpaced).figures()
    return RhythmScore.pooled(scores).figures() | {name: classes[name] for name in CLASSES}


def right_rmssd_share(results: list[Findings]) -> float:
    by_name = {result.record.path.name: result for result in results}
    chosen = everyday.mostly_normal(results[0].record.database)
    marks = [by_name[case.name].beats["precise_s"] * case.fs for case in chosen]
    return everyday.right_rmssd_share(chosen, marks, [by_name[c.name].rmssd_ms for c in chosen])


def strip_figures(results: list[Findings]) -> dict[str, float | None]:
    """The scores of fibrillation, without flutter. cinc2017 is weighted to its true share."""
    records, called = (
        [result.record for result in results],
        np.array([result.af_share > 0.5 for result in results]),
    )
    truth = np.array([diagnosis_of(record.path).fibrillation for record in records], float)
    real, other = truth == 1, truth == 0
    weight = 1.0
    if records[0].database == "cinc2017":
        weight = real.sum() / other.sum() * (1 - CINC_SHARE) / CINC_SHARE
    return rates(int(sum(called & real)), weight * sum(called & other), int(sum(~called & real)))


def calibration(
    results: list[Findings],
) -> tuple[Float[np.ndarray, " beats"], Bool[np.ndarray, " beats"]]:
    """The confidence of each label that has one, and whether it is right. A false beat is Q."""
    names, pairs = np.array([*CLASSES, "Q"]), []
    for record, beats, *_ in results:
        labels, r = record.labels("atr"), beats["r"]
        counts = np.isfinite(beats["label_confidence"]) & ~labels.in_flutter(r)
        right = names[true_classes(labels, r, record.fs)] == beats["label"]
        pairs.append((beats["label_confidence"][counts], right[counts]))
    confidence, right = map(np.concatenate, zip(*pairs, strict=True))
    return confidence, right
