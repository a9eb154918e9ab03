"""The rules by which beat labels and fibrillation are scored."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxecg.evaluation.labels import Labels
from jaxecg.evaluation.matching import TOLERANCE_S, pair, rates
from jaxecg.io.results.annotations import FIBRILLATION
from jaxecg.methods.labels.classes import CLASSES, F, Q, S, V

Spans = Float[np.ndarray, "spans 2"]

#: The class of a beat that was missed, and the true class of a mark where there is no beat.
NO_BEAT = len(CLASSES)
#: As in ANSI/AAMI EC57: the true classes that it is no error to give each label.
_EXCUSED = {V: [F, Q], S: [Q]}


class RhythmScore(NamedTuple):
    #: How many beats of each true class got each label.
    confusion: Int[np.ndarray, "true found"]
    #: The seconds of fibrillation that were found, false and missed; none without rhythm labels.
    fibrillation_s: Float[np.ndarray, " 3"]

    @staticmethod
    def pooled(scores: Iterable["RhythmScore"]) -> "RhythmScore":
        nothing = RhythmScore(np.zeros((NO_BEAT + 1,) * 2, int), np.zeros(3))
        return RhythmScore(*(np.sum(field, axis=0) for field in zip(nothing, *scores, strict=True)))

    def figures(self) -> dict[str, dict[str, float | None]]:
        """For each class in beats, and for "af" in seconds."""
        figures = {}
        for number, name in enumerate(CLASSES):
            hits = int(self.confusion[number, number])
            false = np.delete(self.confusion[:, number], [number, *_EXCUSED.get(number, [])]).sum()
            figures[name] = rates(hits, int(false), int(self.confusion[number].sum()) - hits)
        return figures | {"af": rates(*self.fibrillation_s.tolist())}


def true_classes(
    labels: Labels, r: Int[np.ndarray, " beats"], fs: float
) -> Int[np.ndarray, " beats"]:
    """That of the labelled beat with which each mark pairs, or NO_BEAT."""
    true, found = pair(labels.beats, r, TOLERANCE_S * fs)
    classes = np.full(len(r), NO_BEAT)
    classes[found] = labels.classes[true]
    return classes


def score_rhythm(
    labels: Labels,
    fs: float,
    beats: Mapping[str, np.ndarray],
    fibrillation_s: Spans,
    span_s: tuple[float, float],
) -> RhythmScore:
    """`beats` has `r` and `label`. Only what lies in the span and outside flutter counts."""

    def counts(samples: Int[np.ndarray, " k"]) -> np.ndarray:
        return ~labels.in_flutter(samples) & (samples >= span_s[0] * fs)

    given = np.argmax(np.asarray(beats["label"], str)[:, None] == np.array(CLASSES), axis=1)
    true, found = pair(labels.beats, beats["r"], TOLERANCE_S * fs)
    got = np.full(len(labels.beats), NO_BEAT)
    got[true] = given[found]
    confusion, counted = np.zeros((NO_BEAT + 1,) * 2, int), counts(labels.beats)
    np.add.at(confusion, (labels.classes[counted], got[counted]), 1)
    np.add.at(
        confusion, (NO_BEAT, np.delete(given, found)[counts(np.delete(beats["r"], found))]), 1
    )
    if not labels.rhythms:
        return RhythmScore(confusion, np.zeros(3))
    real, called = (x.clip(*span_s) for x in (labels.spans_of(FIBRILLATION) / fs, fibrillation_s))
    shared = np.minimum(real[:, 1, None], called[:, 1]) - np.maximum(real[:, :1], called[:, 0])
    both = shared.clip(0).sum()
    seconds = np.array([both, np.diff(called).sum() - both, np.diff(real).sum() - both])
    return RhythmScore(confusion, seconds.round(6))
