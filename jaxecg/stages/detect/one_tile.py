"""The beats of a record that is one tile, settled on the device. No stitching is needed there."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxecg.engine.direct import with_length
from jaxecg.engine.kernel import Step, bound
from jaxecg.methods.choice import MethodLike, look_up
from jaxecg.methods.common.marks import Complexes, Detections
from jaxecg.methods.common.quality import (
    QUIET,
    TOO_FAST,
    UNUSABLE,
    USABLE,
    doubts,
    holds_ecg,
    is_chance,
    is_too_fast,
)
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.registry import DETECTORS, Algorithm
from jaxecg.slots import MARGIN, NO_BEAT
from jaxecg.stages.detect.kernel import tile_detector
from jaxecg.stages.detect.steady import Records, is_inside, likeness_over_leads, steady_shifts
from jaxecg.stages.kernels import program_name


class TileBeats(NamedTuple):
    #: For each slot, the record's sample of its beat, or NO_BEAT. Without ECG there is no beat.
    r: Int[Array, " slots"]
    #: The distance from `r` to the precise mark, in samples.
    fraction: Float[Array, " slots"]
    is_ecg: Bool[Array, ""]
    too_fast: Bool[Array, ""]


def settled(detections: Detections, length: Int[Array, ""], per_slot: int) -> TileBeats:
    """The final beats of a record that is one tile.

    The tile holds the record's `length` samples after its margin.
    """
    r = detections.position - MARGIN * per_slot
    is_beat, slots = is_inside(r, length, per_slot), (length + per_slot - 1) // per_slot
    complexes = Complexes(*detections.complexes * is_beat)
    shift = jnp.asarray(steady_shifts(complexes, Records(jnp.zeros_like(r), 1), per_slot))
    moved = jnp.round(shift)
    r = r + moved.astype(jnp.int32)
    usable = detections.grade == USABLE
    too_fast = is_too_fast((detections.grade == TOO_FAST).sum(), usable.sum(), slots)
    all_false = jnp.where(is_beat, doubts(detections.confidence, complexes), 1).prod()
    is_ecg = holds_ecg(usable, slots) & ~too_fast & ~is_chance(is_beat.sum(), all_false, slots)
    is_beat &= is_inside(r, length, per_slot)
    return TileBeats(jnp.where(is_beat & is_ecg, r, NO_BEAT), shift - moved, is_ecg, too_fast)


def usable_slots(grade: Int[Array, " slots"]) -> Bool[Array, " slots"]:
    """The usable slots, and each run of quiet ones between two of those."""
    slot, is_quiet = np.arange(len(grade), dtype=np.int32), grade == QUIET
    before = lax.cummax(jnp.where(is_quiet, 0, slot))
    after = lax.cummin(jnp.where(is_quiet, slot[-1], slot), reverse=True)
    return (grade[before] == USABLE) & (grade[after] == USABLE)


class Strip(NamedTuple):
    """The rows of a settled tile. They are one array, since each would take time to fetch."""

    r: Any
    fraction: Any
    confidence: Any
    like_last: Any
    like_most: Any
    grade: Any
    #: The grade of the whole record, in every slot.
    verdict: Any


def _in_record(slots: int, per_slot: int, length: Int[Array, ""]) -> Bool[Array, " slots"]:
    start = (np.arange(slots, dtype=np.int32) - MARGIN) * per_slot
    return (length > start) & (start >= 0)


def _as_strip(
    detections: Detections, length: Int[Array, ""], per_slot: int
) -> Float[Array, "7 slots"]:
    r, fraction, is_ecg, too_fast = settled(detections, length, per_slot)
    likeness = likeness_over_leads(Complexes(*detections.complexes))
    whole = jnp.full_like(r, jnp.where(is_ecg, USABLE, jnp.where(too_fast, TOO_FAST, UNUSABLE)))
    rows = Strip._make((r, fraction, detections.confidence, *likeness, detections.grade, whole))
    return jnp.concatenate([x.astype(jnp.float32) for x in rows]).reshape(len(rows), -1)


def _detect_in_strip(
    algorithm: Algorithm, per_slot: int, sent: Float[Array, "leads n"]
) -> Float[Array, "7 slots"]:
    samples, length = with_length(sent)
    recorded = _in_record(samples.shape[1] // per_slot, per_slot, length)
    tile = Tile(samples, jnp.broadcast_to(recorded, (len(samples), len(recorded))))
    return _as_strip(tile_detector(algorithm)(tile), length, per_slot)


@lru_cache(maxsize=256)
def strip_program(method: MethodLike, per_slot: int) -> tuple[str, Callable[..., Any]]:
    """A name and a function for `call_on_whole`, which gives the rows of a `Strip`."""
    algorithm = look_up(DETECTORS, method)
    return program_name("detect_strip", method), bound(_detect_in_strip, algorithm, per_slot)


def _settle(
    per_slot: int,
    detections: Detections,
    missing: Bool[Array, "rows leads slots"],
    lengths: Int[Array, " rows"],
) -> Float[Array, "rows 7 slots"]:
    def settle_one(tile_detections: Detections, missing: Array, length: Array) -> Array:
        is_seen = _in_record(len(tile_detections.grade), per_slot, length) & ~missing.all(axis=0)
        grade = jnp.where(is_seen, tile_detections.grade, UNUSABLE)
        return _as_strip(tile_detections._replace(grade=grade), length, per_slot)

    return jax.vmap(settle_one)(detections, missing, lengths)


def settling(per_slot: int) -> Step:
    """The step that settles the beats.

    It follows a detector, takes the records' lengths, and gives the rows of their `Strip`.
    """
    return Step("settle", bound(_settle, per_slot))
