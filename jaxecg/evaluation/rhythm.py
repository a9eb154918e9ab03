"""The rules by which beat labels and episodes are scored."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxecg.evaluation.labels import Labels
from jaxecg.evaluation.matching import TOLERANCE_S, pair, rates
from jaxecg.methods.labels.classes import CLASSES, F, Q, S, V

Table = Mapping[str, np.ndarray]

#: The class of a beat that was missed, and the true class of a mark where there is no beat.
NO_BEAT = len(CLASSES)
#: As in ANSI/AAMI EC57: the true classes that it is no error to give each label.
_EXCUSED = {V: [F, Q], S: [Q]}
#: For each kind of episode: WFDB's rhythms that should lie in one, and those that may.
SCORED_EPISODES = {
    "af": (("(AFIB", "(AF"), ()),
    "flutter": (("(AFL",), ()),
    "paced": (("(P", "(PM"), ()),
    "vf": ((), ("(VT", "(NOISE")),
    "pause": (("(ASYS",), ()),
}
NO_EPISODES = dict.fromkeys(("kind", "start_s", "stop_s"), np.empty(0))


class RhythmScore(NamedTuple):
    #: How many beats of each true class got each label.
    confusion: Int[np.ndarray, "true found"]
    #: The seconds of each of `SCORED_EPISODES` that were found, missed, rightly passed over and
    #: false; none without rhythm labels.
    seconds: Float[np.ndarray, "kinds 4"]

    @staticmethod
    def pooled(scores: Iterable["RhythmScore"]) -> "RhythmScore":
        nothing = RhythmScore(
            np.zeros((NO_BEAT + 1,) * 2, int), np.zeros((len(SCORED_EPISODES), 4))
        )
        return RhythmScore(*(np.sum(field, axis=0) for field in zip(nothing, *scores, strict=True)))

    def figures(self) -> dict[str, dict[str, float | None]]:
        """The scores of each class in beats, and of each kind of episode in seconds."""
        figures = {}
        for number, name in enumerate(CLASSES):
            hits = int(self.confusion[number, number])
            false = np.delete(self.confusion[:, number], [number, *_EXCUSED.get(number, [])]).sum()
            figures[name] = rates(hits, int(false), int(self.confusion[number].sum()) - hits)
        for kind, (hit_s, missed, clear, false) in zip(
            SCORED_EPISODES, self.seconds.tolist(), strict=True
        ):
            # No reader labels every pause, so one outside asystole is not false.
            figures[kind] = rates(hit_s, None if kind == "pause" else false, missed)
            is_scored = clear + false > 0 and kind != "pause"
            figures[kind]["sp"] = 100 * clear / (clear + false) if is_scored else None
        return figures


def true_classes(
    labels: Labels, r: Int[np.ndarray, " beats"], fs: float
) -> Int[np.ndarray, " beats"]:
    """The class of the labelled beat with which each mark pairs, or NO_BEAT."""
    true, matched = pair(labels.beats, r, TOLERANCE_S * fs)
    classes = np.full(len(r), NO_BEAT)
    classes[matched] = labels.classes[true]
    return classes


def score_rhythm(
    labels: Labels,
    fs: float,
    beats: Table,
    episodes: Table,
    span_s: tuple[float, float],
) -> RhythmScore:
    """Scores the labels and the episodes of one record.

    `beats` has `r` and `label`. Only the span counts, and no beat in ventricular flutter.
    """

    def counts(samples: Int[np.ndarray, " k"]) -> np.ndarray:
        return ~labels.in_flutter(samples) & (samples >= span_s[0] * fs)

    given = np.argmax(np.asarray(beats["label"], str)[:, None] == np.array(CLASSES), axis=1)
    true, matched = pair(labels.beats, beats["r"], TOLERANCE_S * fs)
    got = np.full(len(labels.beats), NO_BEAT)
    got[true] = given[matched]
    confusion, counted = np.zeros((NO_BEAT + 1,) * 2, int), counts(labels.beats)
    np.add.at(confusion, (labels.classes[counted], got[counted]), 1)
    np.add.at(
        confusion, (NO_BEAT, np.delete(given, matched)[counts(np.delete(beats["r"], matched))]), 1
    )
    return RhythmScore(confusion, _episode_seconds(labels, fs, episodes, span_s))


def _episode_seconds(
    labels: Labels, fs: float, episodes: Table, span_s: tuple[float, float]
) -> Float[np.ndarray, "kinds 4"]:
    """The seconds that count for the score of each kind of episode.

    Time is cut at every start and end of a rhythm, labelled or found.
    """
    has_brackets = labels.symbol == "["
    brackets = labels.sample[has_brackets | (labels.symbol == "]")]
    changes_s = np.append(brackets, [at for at, _ in labels.rhythms]) / fs
    edges = np.concatenate([span_s, changes_s, episodes["start_s"], episodes["stop_s"]])
    edges = np.unique(edges.clip(*span_s))
    middle_s, seconds = (edges[1:] + edges[:-1]) / 2, np.zeros((len(SCORED_EPISODES), 4))
    in_vf = labels.in_ventricular_fibrillation(middle_s * fs)
    for row, (kind, (rhythms, unscored)) in zip(seconds, SCORED_EPISODES.items(), strict=True):
        if not (labels.rhythms or (kind == "vf" and has_brackets.any())):
            continue
        real = in_vf if kind == "vf" else labels.in_rhythm(middle_s * fs, *rhythms)
        spans = np.stack([episodes[end][episodes["kind"] == kind] for end in ("start_s", "stop_s")])
        called = np.sort(spans.ravel()).searchsorted(middle_s) % 2 == 1
        counted_s = np.diff(edges) * (real | ~labels.in_rhythm(middle_s * fs, *unscored))
        row[:] = np.bincount(2 * ~real + (real != called), counted_s, 4)
    return seconds.round(6)
