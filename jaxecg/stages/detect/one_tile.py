"""The beats of a record that is one tile, settled on the device. No stitching is needed there."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxecg.engine.direct import with_length
from jaxecg.engine.kernel import bound
from jaxecg.methods.choice import MethodLike, look_up
from jaxecg.methods.common.marks import Complexes, Detections
from jaxecg.methods.common.quality import (
    TOO_FAST,
    UNUSABLE,
    USABLE,
    doubts,
    holds_ecg,
    is_chance,
    is_too_fast,
)
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.registry import DETECTORS, Routine
from jaxecg.slots import EDGE_S, MARGIN, NO_BEAT, to_samples
from jaxecg.stages.detect.kernel import tile_detector
from jaxecg.stages.detect.steady import Records, likeness_over_leads, steady_shifts
from jaxecg.stages.kernels import program_name


class TileBeats(NamedTuple):
    #: For each slot, the record's sample of its beat, or NO_BEAT. Without ECG there is no beat.
    r: Int[Array, " slots"]
    #: From `r` to the precise mark, in samples.
    fraction: Float[Array, " slots"]
    is_ecg: Bool[Array, ""]
    too_fast: Bool[Array, ""]


def settled(found: Detections, length: Int[Array, ""], per_slot: int) -> TileBeats:
    """The tile holds the record's `length` samples after its margin."""
    r, edge = found.position - MARGIN * per_slot, to_samples(EDGE_S, per_slot)
    is_beat, slots = (r >= edge) & (r < length - edge), (length + per_slot - 1) // per_slot
    complexes = Complexes(*found.complexes * is_beat)
    shift = jnp.asarray(steady_shifts(complexes, Records(jnp.zeros_like(r), 1), per_slot))
    moved = jnp.round(shift)
    r = (r + moved.astype(jnp.int32)).clip(0, length - 1)
    usable = found.grade == USABLE
    too_fast = is_too_fast((found.grade == TOO_FAST).sum(), usable.sum(), slots)
    all_false = jnp.where(is_beat, doubts(found.confidence, complexes), 1).prod()
    is_ecg = holds_ecg(usable, slots) & ~too_fast & ~is_chance(is_beat.sum(), all_false, slots)
    return TileBeats(jnp.where(is_beat & is_ecg, r, NO_BEAT), shift - moved, is_ecg, too_fast)


def _detect_in_strip(
    routine: Routine, per_slot: int, sent: Float[Array, "leads n"]
) -> Float[Array, "7 slots"]:
    samples, length = with_length(sent)
    start = np.arange(0, samples.shape[1], per_slot, dtype=np.int32) - MARGIN * per_slot
    recorded = jnp.broadcast_to((start >= 0) & (start < length), (len(samples), len(start)))
    found = tile_detector(routine)(Tile(samples, recorded))
    r, fraction, is_ecg, too_fast = settled(found, length, per_slot)
    likeness = likeness_over_leads(Complexes(*found.complexes))
    whole = jnp.full_like(r, jnp.where(is_ecg, USABLE, jnp.where(too_fast, TOO_FAST, UNUSABLE)))
    rows = r, fraction, found.confidence, *likeness, found.grade, whole
    return jnp.stack([x.astype(jnp.float32) for x in rows])


@lru_cache(maxsize=256)
def strip_program(method: MethodLike, per_slot: int) -> tuple[str, Callable[..., Any]]:
    """A name and a function for `call_on_whole`.

    It gives one array, since each takes time to fetch. Its rows are the five fields that
    `RecordBeats` has for each beat, the slots' grades, and a grade for the whole record.
    """
    routine = look_up(DETECTORS, method)
    return program_name("detect_strip", method), bound(_detect_in_strip, routine, per_slot)
