"""The figures of labels, fibrillation and RMSSD, each record by the weights of its own fold."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from benchmarks import everyday
from jaxecg.engine.execution import assemble, execute
from jaxecg.engine.options import Options
from jaxecg.engine.signals import array_signal
from jaxecg.evaluation.matching import rates
from jaxecg.evaluation.rhythm import RhythmScore, score_rhythm, true_classes
from jaxecg.io.results.coded import plain
from jaxecg.methods.labels.classes import CLASSES, Q
from jaxecg.stages import tables_of
from jaxecg.stages.detect import Detect
from jaxecg.stages.rhythm import Rhythm
from jaxecg.stages.rhythm.episodes import fibrillation_spans
from training import corpus
from training.corpus import FOLDS, Recording, fold_of, load
from training.diagnoses import diagnosis_of

#: The share of fibrillation among all of the challenge's strips; a download may hold more.
CINC_SHARE = 0.09


class Findings(NamedTuple):
    record: Recording
    #: With `r`, `precise_s`, `label` and `label_confidence`.
    beats: dict[str, np.ndarray]
    fibrillation_s: Float[np.ndarray, "spans 2"]
    af_share: float
    rmssd_ms: float

    def score(self) -> RhythmScore:
        fs, labels = self.record.fs, self.record.labels("atr")
        whole = (0, len(self.record.signal) / fs)
        return score_rhythm(labels, fs, self.beats, self.fibrillation_s, whole)


def _of_fold(records: list[Recording], lead: int | None, fold: int) -> Iterator[Findings]:
    signals = [
        array_signal(x.signal if lead is None else x.signal[:, lead], x.fs, 1) for x in records
    ]
    stages = Detect(), Rhythm()
    work = execute(stages, signals, Options(weights=corpus.fold_folder(fold)))
    columns, *_, summary = (assemble(table, stages, work) for table in tables_of(stages))
    columns = {name: plain(own) for name, own in columns.items()}
    series, (labels, _) = work.findings["detect"].series, work.findings["rhythm"]
    spans = fibrillation_spans(series, labels.fibrillation)
    shares, rmssd = summary["af_share"], summary["rmssd_ms"]
    for k, (record, rows) in enumerate(zip(records, series.rows.spans(), strict=True)):
        beats = {name: column[rows] for name, column in columns.items()}
        yield Findings(record, beats, spans[k], shares[k], rmssd[k])


@cache
def findings(database: Path, lead: int | None = 0) -> list[Findings]:
    """From one lead, or from all if `lead` is None."""
    found: list[Findings] = []
    for fold in range(FOLDS):
        found += _of_fold([x for x in load(database) if fold_of(x.patient) == fold], lead, fold)
    return sorted(found, key=lambda own: own.record.path)


def is_paced(record: Recording) -> bool:
    return bool(np.mean(record.labels("atr").classes == Q) > 0.5)


def class_figures(found: list[Findings]) -> dict[str, dict[str, float | None]]:
    """The classes without the paced records, as is the custom, and fibrillation with them."""
    scores = [own.score() for own in found]
    unpaced = [s for s, own in zip(scores, found, strict=True) if not is_paced(own.record)]
    return RhythmScore.pooled(unpaced).figures() | {
        "af": RhythmScore.pooled(scores).figures()["af"]
    }


def right_rmssd_share(found: list[Findings]) -> float:
    by_name = {own.record.path.name: own for own in found}
    chosen = everyday.mostly_normal(found[0].record.database)
    marks = [by_name[case.name].beats["precise_s"] * case.fs for case in chosen]
    return everyday.right_rmssd_share(chosen, marks, [by_name[c.name].rmssd_ms for c in chosen])


def strip_figures(found: list[Findings]) -> dict[str, float | None]:
    """Of fibrillation, without flutter. cinc2017 is weighted to its true share."""
    records, called = [own.record for own in found], np.array([own.af_share > 0.5 for own in found])
    truth = np.array([diagnosis_of(record.path).fibrillation for record in records], float)
    real, other = truth == 1, truth == 0
    weight = 1.0
    if records[0].database == "cinc2017":
        weight = real.sum() / other.sum() * (1 - CINC_SHARE) / CINC_SHARE
    return rates(int(sum(called & real)), weight * sum(called & other), int(sum(~called & real)))


def calibration(
    found: list[Findings],
) -> tuple[Float[np.ndarray, " beats"], Bool[np.ndarray, " beats"]]:
    """The confidence of each label that has one, and whether it is right. A false beat is Q."""
    names, pairs = np.array([*CLASSES, "Q"]), []
    for record, beats, *_ in found:
        labels, r = record.labels("atr"), beats["r"]
        counts = np.isfinite(beats["label_confidence"]) & ~labels.in_flutter(r)
        right = names[true_classes(labels, r, record.fs)] == beats["label"]
        pairs.append((beats["label_confidence"][counts], right[counts]))
    confidence, right = map(np.concatenate, zip(*pairs, strict=True))
    return confidence, right
