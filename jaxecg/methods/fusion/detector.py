"""The default detector: a Marr filter bank, a quick scorer, and a review of what is in doubt."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxecg.dsp.peaks import suppress
from jaxecg.dsp.sparse import update_chosen
from jaxecg.methods.common.quality import NO_EVIDENCE, doubt_of, usable_slots
from jaxecg.methods.common.tile import Marks, Tile, Weights, snap_to_extreme
from jaxecg.methods.fusion.candidates import TRIM, WORK, find_candidates, marr_energy
from jaxecg.methods.fusion.parameters import FusionParameters
from jaxecg.methods.fusion.review import review, set_scene
from jaxecg.methods.fusion.scorer import (
    LOGIT,
    OFFSET,
    POLARITY,
    is_doubtful,
    log_odds,
    near_likely_beat,
    score,
)
from jaxecg.slots import to_samples


def detect(tile: Tile, params: FusionParameters, weights: Weights) -> Marks:
    found = find_candidates(tile, params)
    verdict = score(weights, found)
    logit = jnp.where(found.eligible, verdict[LOGIT], NO_EVIDENCE)
    hopeful = found.eligible & near_likely_beat(logit, params)
    doubtful, scene = hopeful & is_doubtful(logit, params), set_scene(tile, found, logit)
    verdict = update_chosen(partial(review, weights), doubtful, verdict, scene)
    evidence = jnp.where(hopeful, verdict[LOGIT], NO_EVIDENCE)
    accepted = evidence > log_odds(params.threshold)

    # Within its own slot, so that float32 is exact however long the tile is.
    slot = jnp.arange(len(evidence), dtype=jnp.int32)
    within = (found.position - slot * WORK).astype(jnp.float32) + verdict[OFFSET].clip(-12, 12)
    near = slot * tile.per_slot + jnp.round(within * (tile.per_slot / WORK)).astype(jnp.int32)
    sign = jnp.where(verdict[POLARITY] > 0, found.sign, -found.sign)
    reach = to_samples(params.snap_s, tile.per_slot)
    # The others all read the tile's first samples, which stay in the cache.
    snapped = snap_to_extreme(tile.samples, jnp.where(accepted, near, 0), sign, reach)
    position = jnp.where(accepted, snapped, near)

    refractory = to_samples(params.refractory_s, tile.per_slot)
    beat = suppress(accepted, evidence, position, refractory, 2)
    doubt = doubt_of(evidence)
    return Marks(beat, position, evidence, doubt, usable_slots(beat, doubt, tile.live))


def stages(tile: Tile, params: FusionParameters, weights: Weights) -> dict[str, Float[Array, " _"]]:
    found, marks = find_candidates(tile, params), detect(tile, params, weights)
    chance = jnp.zeros_like(tile.samples).at[marks.position].max(jax.nn.sigmoid(marks.evidence))
    return {
        "decimated to 90 Hz": jnp.pad(found.work, TRIM, mode="edge"),
        "Marr energy": jnp.pad(marr_energy(found.work, params), WORK),
        "chance of a beat": chance,
    }
