"""The default detector: a Marr filter bank, a quick scorer, and a review of what is in doubt."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxecg.dsp.peaks import suppress
from jaxecg.dsp.sparse import update_chosen
from jaxecg.methods.common.layers import Weights
from jaxecg.methods.common.marks import EMPTY_LOGIT, Marks, snap_to_extreme
from jaxecg.methods.common.quality import expected_error_rate, usable_slots
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.fusion.candidates import (
    DECIMATED_SLOT,
    TRIM,
    Candidates,
    find_candidates,
    marr_energy,
)
from jaxecg.methods.fusion.parameters import FusionParameters
from jaxecg.methods.fusion.review import review, scored_tile
from jaxecg.methods.fusion.scorer import (
    LOGIT,
    OFFSET,
    POLARITY,
    is_doubtful,
    near_likely_beat,
    score,
    to_logit,
)
from jaxecg.slots import to_samples

#: R lies at most this many samples at 90 Hz from its candidate: 0.13 s.
_LARGEST_OFFSET = 12


def detect(tile: Tile, params: FusionParameters, weights: Weights) -> Marks:
    found = find_candidates(tile, params)
    prediction = score(weights, found.window, found.window_scale, found.features)
    first_logit = jnp.where(found.eligible, prediction[LOGIT], EMPTY_LOGIT)
    considered = found.eligible & near_likely_beat(first_logit, params)

    doubtful = considered & is_doubtful(first_logit, params)
    scored = scored_tile(tile, found, first_logit)
    prediction = update_chosen(partial(review, weights), doubtful, prediction, scored)
    logit = jnp.where(considered, prediction[LOGIT], EMPTY_LOGIT)
    accepted = logit > to_logit(params.threshold)

    position = _r_peaks(tile, found, prediction, accepted, params)
    refractory = to_samples(params.refractory_s, tile.per_slot)
    beat = suppress(accepted, logit, position, refractory, 2)
    error_rate = expected_error_rate(logit)
    return Marks(beat, position, logit, error_rate, usable_slots(beat, error_rate, tile.recorded))


def _r_peaks(
    tile: Tile,
    found: Candidates,
    prediction: Float[Array, "3 slots"],
    accepted: Bool[Array, " slots"],
    params: FusionParameters,
) -> Int[Array, " slots"]:
    """Where the networks put R, as an index of the original samples."""
    # Counted from the slot's start, so that float32 is exact however long the tile is.
    slot = jnp.arange(len(accepted), dtype=jnp.int32)
    in_slot = (found.position - slot * DECIMATED_SLOT).astype(jnp.float32)
    in_slot += prediction[OFFSET].clip(-_LARGEST_OFFSET, _LARGEST_OFFSET)
    in_slot = jnp.round(in_slot * (tile.per_slot / DECIMATED_SLOT)).astype(jnp.int32)
    near = slot * tile.per_slot + in_slot
    sign = jnp.where(prediction[POLARITY] > 0, found.sign, -found.sign)
    reach = to_samples(params.snap_s, tile.per_slot)
    # The rejected candidates all read the tile's first samples, which stay in the cache.
    snapped = snap_to_extreme(tile.samples, jnp.where(accepted, near, 0), sign, reach)
    return jnp.where(accepted, snapped, near)


def stages(tile: Tile, params: FusionParameters, weights: Weights) -> dict[str, Float[Array, " _"]]:
    found, marks = find_candidates(tile, params), detect(tile, params, weights)
    chance = jnp.zeros_like(tile.samples).at[marks.position].max(jax.nn.sigmoid(marks.logit))
    return {
        "decimated to 90 Hz": jnp.pad(found.decimated, TRIM, mode="edge"),
        "Marr energy": jnp.pad(marr_energy(found.decimated, params), DECIMATED_SLOT),
        "chance of a beat": chance,
    }
