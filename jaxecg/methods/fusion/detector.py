"""The default detector: a Marr filter bank, a narrow network, and a wide one where in doubt."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxecg.dsp.backend import sparing, stored
from jaxecg.dsp.peaks import suppress
from jaxecg.dsp.windows import neighbours
from jaxecg.methods.common.complexes import for_each_beat
from jaxecg.methods.common.holds import held_slots
from jaxecg.methods.common.layers import Weights
from jaxecg.methods.common.marks import EMPTY_LOGIT, Marks, to_logit
from jaxecg.methods.common.pooling import group_sum, to_slots
from jaxecg.methods.common.quality import (
    QUIET,
    TOO_FAST,
    UNFINISHED,
    UNUSABLE,
    expected_error_rate,
    grade_slots,
)
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.fusion.alignment import align
from jaxecg.methods.fusion.candidates import (
    DECIMATED_SLOT,
    TRIM,
    Candidates,
    find_candidates,
    marr_energy,
)
from jaxecg.methods.fusion.doubt import is_doubtful
from jaxecg.methods.fusion.narrow import score
from jaxecg.methods.fusion.parameters import FusionParameters
from jaxecg.methods.fusion.pauses import dwarfed_slots, quiet_slots
from jaxecg.methods.fusion.wide import PLACES, rescore, sources_of
from jaxecg.slots import to_samples

#: The highest logit of a dwarfed beat, and the negative of a tiny one's. A few of either make their
#: stretch unusable.
_BARELY_A_BEAT = 0.2
#: The logit from which a complex counts though the end of the signal cuts it.
_SURELY_A_BEAT = 2.4
#: From a P wave to its R are up to two slots, and a signal may end anywhere in its last.
_LAST_SLOTS = 3


def detect(tile: Tile, params: FusionParameters, weights: Weights) -> Marks:
    candidates = find_candidates(tile, params)
    scores = score(weights, candidates.window, candidates.window_scale, candidates.features)
    first_logit = stored(jnp.where(candidates.eligible, scores.logit, EMPTY_LOGIT))
    doubtful = is_doubtful(candidates, scores, params)
    logit, offset, speeding = rescore(
        weights, sources_of(tile, candidates, scores), scores, doubtful
    )

    too_fast = tile.recorded & _too_fast(speeding, doubtful, candidates.eligible)
    logit = jnp.where(candidates.eligible & ~too_fast, logit, EMPTY_LOGIT)
    position = stored(_r_positions(candidates, offset, tile.per_slot))
    refractory = to_samples(params.refractory_s, tile.per_slot)
    stands = suppress(logit > EMPTY_LOGIT, logit, position, refractory, 3)
    beat = stands & (logit > to_logit(params.threshold))
    is_dwarfed, is_tiny = dwarfed_slots(candidates, first_logit, params)
    highest = jnp.where(is_tiny, np.float32(-_BARELY_A_BEAT), _BARELY_A_BEAT)
    logit = stored(jnp.where(beat & is_dwarfed, jnp.minimum(logit, highest), logit))
    beat = stored(beat & ~is_tiny)

    is_sound = tile.recorded & ~held_slots(candidates.decimated, tile.recorded, beat)
    # A candidate that lost to a better one is the same beat, or none: no error either way.
    # Nor is doubt about a complex that the end of the signal cuts in two.
    before, _, after, *later = neighbours(tile.recorded, -1, _LAST_SLOTS)
    counts = stands & ((before & after) | (logit > _SURELY_A_BEAT))
    # What is passed over just before the end may be the P wave of a complex beyond it.
    counts &= beat | later[-1]
    standing = jnp.where(counts, logit, EMPTY_LOGIT)
    error_rate = jnp.where(is_sound, expected_error_rate(standing), 1)
    quiet = stored(is_sound & quiet_slots(candidates, first_logit, beat, standing, params))
    otherwise = jnp.where(too_fast, TOO_FAST, jnp.where(quiet, QUIET, UNUSABLE))
    grade = grade_slots(beat, error_rate, otherwise)
    if sparing.value:
        grade = jnp.where(jnp.isnan(speeding), np.int8(UNFINISHED), grade)

    complexes = for_each_beat(
        partial(align, params), candidates.decimated, beat, position, tile.per_slot
    )
    moved = jnp.round(complexes.shift)
    position += moved.astype(jnp.int32)
    beat = suppress(beat, logit, position, tile.per_slot, 3)
    complexes = complexes._replace(shift=complexes.shift - moved)
    return Marks(beat, position, logit, error_rate, grade, complexes)


def _too_fast(
    speeding: Float[Array, " slots"],
    doubtful: Bool[Array, " slots"],
    eligible: Bool[Array, " slots"],
) -> Bool[Array, " slots"]:
    """Whether most candidates in the surrounding four seconds are of too fast a heart."""
    opinion = jnp.where(doubtful, 2 * jax.nn.sigmoid(speeding) - 1, -1)
    return to_slots(group_sum(opinion * eligible, 1)) > 0


def _r_positions(
    candidates: Candidates, offset: Float[Array, " slots"], per_slot: int
) -> Int[Array, " slots"]:
    """Where the networks put R, as an index of the original samples."""
    # Counted from the slot's start, so that float32 is exact however long the tile is.
    slot = jnp.arange(len(offset), dtype=jnp.int32)
    in_slot = (candidates.position - slot * DECIMATED_SLOT).astype(jnp.float32)
    in_slot += offset.clip(PLACES[0], PLACES[-1])
    return slot * per_slot + jnp.round(in_slot * (per_slot / DECIMATED_SLOT)).astype(jnp.int32)


def stages(tile: Tile, params: FusionParameters, weights: Weights) -> dict[str, Float[Array, " _"]]:
    candidates, marks = find_candidates(tile, params), detect(tile, params, weights)
    chance = jnp.zeros_like(tile.samples).at[marks.position].max(jax.nn.sigmoid(marks.logit))
    return {
        "decimated to 90 Hz": jnp.pad(candidates.decimated, TRIM, mode="edge"),
        "Marr energy": jnp.pad(marr_energy(candidates.decimated, params), DECIMATED_SLOT),
        "chance of a beat": chance,
    }
