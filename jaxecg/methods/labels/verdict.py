"""One label for each beat of a window, and the rhythm of the atria there."""

from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxecg.methods.common.layers import Weights
from jaxecg.methods.labels.classes import FALSE_MARK, FIBRILLATION, FLUTTER, PACED, N, V
from jaxecg.methods.labels.classifier import (
    InLeads,
    Templates,
    beat_probabilities,
    opinion,
    probabilities,
    templates_of,
)
from jaxecg.methods.labels.context import PerBeat, local_mean
from jaxecg.methods.labels.outlines import outlines_of
from jaxecg.methods.labels.shapes import shapes_of

#: The atrial rhythm is judged from the mean opinion over this many beats on either side.
_ATRIAL_REACH = 16
#: Ventricular beats hide the atria, so that opinion fades if fewer than this share are others.
_FEWEST_CONDUCTED = 0.2
#: The network is too sure of patients that it has not seen, until its logits are divided by this.
_TEMPERATURE = 1.45
#: A record's templates come from so many of its beats, in runs of so many.
SAMPLED, SAMPLE_RUN = 128, 8


class BeatWindow(NamedTuple):
    """Successive beats of one record."""

    excerpts: Float[Array, "leads beats excerpt"]
    phase: Float[Array, " beats"]
    #: At the pace of a human heart; NaN where it is unknown.
    rr_s: Float[Array, " beats"]
    #: The beat exists, and lies in usable signal.
    present: Bool[Array, " beats"]


class Verdict(NamedTuple):
    #: One of the kinds in `classes`, and the probability of its class.
    kind: Int[Array, " beats"]
    confidence: Float[Array, " beats"]
    #: The probability of N, which an S gets inside an episode of fibrillation or flutter.
    normal: Float[Array, " beats"]
    fibrillation: Float[Array, " beats"]
    flutter: Float[Array, " beats"]


def _inputs(window: BeatWindow) -> tuple[InLeads, PerBeat, PerBeat]:
    shapes = jax.vmap(shapes_of, (0, None))(window.excerpts, window.phase)
    return shapes, window.rr_s, window.present.astype(jnp.float32)


def sampled_places(beats: Int[np.ndarray | Array, "*records"]) -> Any:
    """Which of so many usable beats give the templates; on the host or on a device."""
    run, in_run = np.divmod(np.arange(SAMPLED, dtype=np.int32), SAMPLE_RUN)
    return (beats[..., None] - SAMPLE_RUN) * run // run.item(-1) + in_run


def record_templates(sample: BeatWindow, weights: Weights) -> Templates:
    return templates_of(weights, *_inputs(sample))


def window_outlines(window: BeatWindow) -> Int[Array, "beats bytes"]:
    """The outline of each beat, for grouping by shape.

    In one program with the labels, the shapes that both need are computed once.
    """
    return outlines_of(_inputs(window)[0])


def label_window(window: BeatWindow, templates: Templates | None, weights: Weights) -> Verdict:
    """The labels of a window of beats. Without `templates`, the window is the whole record."""
    shapes, rr_s, present = _inputs(window)
    logits = opinion(weights, shapes, rr_s, present, templates)
    atria = probabilities(logits.atria)
    *chances, false = beat_probabilities(probabilities(logits.kinds / _TEMPERATURE), atria)
    is_false, chances[PACED] = false > chances[PACED], chances[PACED] + false
    confidence = reduce(jnp.maximum, chances)
    kind = jnp.where(is_false, jnp.int32(FALSE_MARK), PACED)
    for number in reversed(range(PACED)):
        kind = jnp.where(chances[number] == confidence, number, kind)
    each = jnp.stack([atria[FIBRILLATION], atria[FLUTTER], 1 - chances[V]])
    fibrillation, flutter, conducted = local_mean(each, present, _ATRIAL_REACH)
    seen = jnp.minimum(conducted / _FEWEST_CONDUCTED, 1)
    return Verdict(kind, confidence, chances[N], seen * fibrillation, seen * flutter)
