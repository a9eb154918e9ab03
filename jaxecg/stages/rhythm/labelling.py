"""The label of each beat of whole records, and the rhythm of the atria there."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxecg.engine.ragged import Ragged
from jaxecg.engine.stage import Work
from jaxecg.io.results.coded import Coded
from jaxecg.methods.labels.classes import CLASSES, PACED, UNLABELLED, N, Q, S
from jaxecg.methods.registry import LABELLER
from jaxecg.stages.corrections import Corrections
from jaxecg.stages.corrections.replacing import GivenLabels
from jaxecg.stages.detect.variability import between_normal_beats
from jaxecg.stages.rhythm.runs import near, sustained
from jaxecg.stages.rhythm.verdicts import verdicts_of


class Intervals(NamedTuple):
    """The interval that ends at each beat, for all records in turn."""

    rows: Ragged
    time_s: Float[np.ndarray, " beats"]
    rr_ms: Float[np.ndarray, " beats"]
    is_nn: Bool[np.ndarray, " beats"]
    duration_s: Float[np.ndarray, " records"]


class BeatLabels(NamedTuple):
    """The label of each beat of a series."""

    #: A place in `CLASSES`.
    label: Int[np.ndarray, " beats"]
    #: NaN in unusable signal, where a beat is Q without being judged.
    confidence: Float[np.ndarray, " beats"]
    #: Whether the atria fibrillate, and whether they flutter.
    fibrillation: Bool[np.ndarray, " beats"]
    flutter: Bool[np.ndarray, " beats"]
    paced: Bool[np.ndarray, " beats"]

    def columns(self) -> dict[str, Any]:
        return {"label": Coded(CLASSES, self.label), "label_confidence": self.confidence}


def normal_to_normal(
    rows: Ragged,
    rr_ms: Float[np.ndarray, " beats"],
    label: Int[np.ndarray, " beats"],
    confidence: Float[np.ndarray, " beats"],
    fibrillation_or_flutter: Bool[np.ndarray, " beats"],
    time_scale: float,
) -> Bool[np.ndarray, " beats"]:
    """Whether the interval that ends at each beat is normal-to-normal."""
    params = LABELLER.parameters
    normal = (label == N) & ~near(rows, fibrillation_or_flutter, params.af_margin)
    # One ectopic beat that passes for normal can double RMSSD, and losing a normal one cannot.
    doubtful = np.flatnonzero(confidence < params.sure_label)
    around = rr_ms.take(doubtful + np.arange(-1, 2)[:, None], mode="clip")
    normal[doubtful[breaks_the_rhythm(around)]] = False
    return between_normal_beats(rr_ms, normal, 1000 * params.pause_s / time_scale)


def breaks_the_rhythm(around: Float[np.ndarray | jax.Array, "3 beats"]) -> Any:
    """Whether each interval differs much from a neighbour.

    `around` has the interval that ends at each beat, between its two neighbours.
    """
    neighbours, params = around[::2] / around[1], LABELLER.parameters
    (before, after), most = neighbours, params.doubtful_jump
    jumps = (neighbours > most) | (1 / neighbours > most)
    return jumps.any(axis=0) | ((before > params.early_jump) & (after > params.compensating_jump))


def atrial_rhythm(
    fibrillates: Float[np.ndarray | jax.Array, " beats"],
    flutters: Float[np.ndarray | jax.Array, " beats"],
    lasting: Callable[[Any], Any],
) -> tuple[Any, Any]:
    """The beats in fibrillation or flutter, and those in flutter. `lasting` keeps long runs."""
    params = LABELLER.parameters
    either = lasting(fibrillates + flutters > params.af_threshold)
    return either, lasting(either & (flutters > params.flutter_odds * fibrillates))


def _as_given(labels: BeatLabels, given: GivenLabels) -> None:
    """Writes the user's labels over ours.

    A user's label is certain, unless it only repeats ours.
    """
    label = np.minimum(given.kind, Q)
    is_users = (given.kind != UNLABELLED) & ~(given.is_ours & (label == labels.label))
    labels.label[is_users], labels.confidence[is_users] = label[is_users], 1
    labels.paced[is_users] &= label[is_users] == Q
    labels.paced[given.kind == PACED] = True


def label_beats(work: Work, time_scale: float) -> tuple[BeatLabels, Intervals, np.ndarray]:
    """The labels, the intervals and the outline of all beats."""
    stream, detection = work.stream, work.findings["detect"]
    verdicts, outlines = verdicts_of(stream, detection, time_scale)
    kind, confidence, normal, fibrillates, flutters = verdicts
    series, params, label = detection.series, LABELLER.parameters, np.minimum(kind, Q)
    shortest_s = params.shortest_af_s / time_scale
    either, flutter = atrial_rhythm(
        fibrillates, flutters, lambda x: sustained(series, x, shortest_s)
    )
    is_early = either & (label == S)
    label[is_early], confidence[is_early] = N, normal[is_early]
    label[~series.usable], confidence[~series.usable] = Q, np.nan
    labels = BeatLabels(
        label, confidence, either & ~flutter, flutter, series.usable & (kind == PACED)
    )
    if given := work.findings.get(Corrections.name):
        _as_given(labels, given)
    is_nn = normal_to_normal(series.rows, series.rr_ms, label, confidence, either, time_scale)
    time_s, duration_s = series.precise / series.fs, stream.lengths / work.signals.fs
    return labels, Intervals(series.rows, time_s, series.rr_ms, is_nn, duration_s), outlines
