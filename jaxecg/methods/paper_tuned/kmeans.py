"""`kmeans`, as tuned: QRS regions by K-means on the slope, P and T between them.

Wang R, Yu X, Zhu G, Wang M. Feature extraction of electrocardiogram signal based on wavelet
transform and K-means clustering algorithm (in Chinese). Space Medicine & Medical Engineering, 2016,
29(5): 368-371. doi:10.16289/j.cnki.1002-0837.2016.05.011

`paper_exact.kmeans` describes the method. This form departs from that one in the steps that all
tuned methods share, and on these points:

- The wavelet and its threshold. With sym4, details shrink by the garrote at 2.5 local deviations.
- What is clustered. The largest slope (over 28 ms) in each 22 ms is clustered, in windows of 7 s.
  Slopes are capped at the usual peak, or one artefact would fill the steep cluster alone.
- The rounds. There are six, which keeps the time fixed.
- The steep regions. There are none. The border between the clusters is a threshold with search
  back, since small beats fall just below it. R is the extreme within 67 ms of the steepest slope.
- The waves. As printed, but a downward QRS is turned over, and the searches are shorter.
"""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxecg.dsp.clusters import kmeans
from jaxecg.dsp.peaks import row_peaks
from jaxecg.dsp.wavelets import dwt, idwt
from jaxecg.dsp.windows import neighbours, take_windows
from jaxecg.methods.common.delineation import Waves, first_true, gaps_between, measure, outward
from jaxecg.methods.common.marks import Marks
from jaxecg.methods.common.pooling import GROUP, to_slots
from jaxecg.methods.common.tile import Tile, rescale_index
from jaxecg.methods.paper_tuned.denoisers import wavelet_morphology
from jaxecg.methods.paper_tuned.parameters import KmeansParameters
from jaxecg.methods.paper_tuned.shared import (
    PAPER_SLOT,
    above_given_threshold,
    at_paper_rate,
    marks,
    real_peaks,
    samples,
    typical_peak,
)
from jaxecg.methods.paper_tuned.step_parameters import Turns
from jaxecg.slots import SLOT_S

# The slope is clustered as the maxima of blocks of this many samples.
_POOLED = 8
_SIDE = 4 * PAPER_SLOT


def stages(tile: Tile, params: KmeansParameters) -> dict[str, Float[Array, " n"]]:
    clean = wavelet_morphology(Tile(at_paper_rate(tile), tile.recorded), params.denoising)
    half = samples(params.slope_s / 2)
    around = neighbours(clean, -half, half)
    slope = jnp.abs(sum(around[half + 1 :]) - sum(around[:half]))
    return {"denoised": clean, "absolute slope": slope}


def cluster_border(
    slope: Float[Array, " n"], recorded: Bool[Array, " slots"], params: KmeansParameters
) -> Float[Array, " slots"]:
    """The slope that parts the steep cluster from the flat one, around each group of slots."""
    reach = round(params.window_s / SLOT_S / GROUP / 2 - 0.5)
    blocks = jnp.where(recorded[:, None], slope.reshape(len(recorded), -1, _POOLED).max(axis=2), -1)
    values = jnp.concatenate(
        neighbours(blocks.reshape(len(recorded) // GROUP, -1), -reach, reach, -1), 1
    )
    # A lone artefact would take the steep cluster for itself.
    usual = typical_peak(blocks.max(axis=1), recorded)[::GROUP, None]
    start = usual * jnp.array([0.05, 0.5], jnp.float32)
    centres = kmeans(jnp.minimum(values, usual), start, params.iterations, values >= 0)
    return to_slots(centres.mean(axis=1))


def detect(tile: Tile, params: KmeansParameters) -> Marks:
    clean, slope = stages(tile, params).values()
    size, column = row_peaks(slope.reshape(-1, PAPER_SLOT), nonnegative=True)
    index = column + PAPER_SLOT * jnp.arange(len(size), dtype=jnp.int32)
    valid = real_peaks(tile, size, index, params.decision)
    border = cluster_border(slope, tile.recorded, params)
    beat = above_given_threshold(size, border, index, valid, params.decision)
    reach = samples(params.region_s / 2)
    start = jnp.clip(index - reach, 0, len(clean) - 2 * reach)
    peak = start + row_peaks(jnp.abs(take_windows(clean, start, 2 * reach)), nonnegative=True)[1]
    sign = jnp.where(clean[peak] < 0, -1, 1).astype(jnp.float32)
    return marks(tile, beat, size, peak, sign, params.snap_s, params.decision)


def _next_turn(rising: Bool[Array, "slots n"], after: Int[Array, " slots"], limit: int) -> Array:
    away = jnp.arange(rising.shape[1], dtype=jnp.int32)
    return first_true((rising & (away > after[:, None])) | (away >= after[:, None] + limit))


def delineate(tile: Tile, anchors: Int[Array, " slots"], params: KmeansParameters) -> Waves:
    clean = stages(tile, params)["denoised"]
    wavelet, levels = params.denoising.threshold.wavelet, params.approximation_level
    smooth = idwt([dwt(clean, wavelet, levels)[0], *[None] * levels], wavelet)
    return by_turns(tile, anchors, clean, smooth, params, exact=False)


def by_turns(
    tile: Tile,
    anchors: Int[Array, " slots"],
    clean: Float[Array, " n"],
    smooth: Float[Array, " n"],
    params: Turns,
    exact: bool,
) -> Waves:
    """The QRS in `clean`, and P and T in `smooth`. Both are at 360 Hz.

    Unless it is `exact`, a downward QRS is turned over, and a valley right beside R is none.
    """
    r = rescale_index(jnp.maximum(anchors, 0), tile.per_slot, PAPER_SLOT)
    away = jnp.arange(_SIDE, dtype=jnp.int32)
    limit = samples(params.turn_search_s)
    points: dict[str, Array] = {}
    before, after = gaps_between(anchors, tile.per_slot)
    for direction, rr, names in (
        (-1, before, ("q", "qrs_on", "p_off", "p_peak", "p_on")),
        (1, after, ("s", "qrs_off", "t_on", "t_peak", "t_off")),
    ):
        side = outward(clean, r, direction, PAPER_SLOT)
        step = jnp.diff(side if exact else side * jnp.where(side[:, :1] < 0, -1, 1), append=0)
        valley = _next_turn(step >= 0, jnp.full_like(r, 0 if exact else 2), limit)
        bound = _next_turn(step <= 0, valley, limit)

        side = outward(smooth, r, direction, _SIDE)
        rising = jnp.diff(side, append=side[:, -1:]) > 0
        is_peak = jnp.roll(rising, 1, axis=1) & ~rising
        is_valley = ~jnp.roll(rising, 1, axis=1) & rising
        allowed = is_peak & (away > bound[:, None] + 2) & (away < rr[:, None] * PAPER_SLOT / 2)
        height, peak = row_peaks(jnp.where(allowed, side, -jnp.inf))
        near = jnp.where(is_valley & (away < peak[:, None]), away, 0).max(axis=1)
        far = _next_turn(is_valley, peak, samples(params.wave_search_s))
        absent = jnp.where(height > -jnp.inf, 0, jnp.float32(jnp.nan))
        wave = [x + absent for x in (jnp.maximum(near, bound), peak, far)]
        positions = (valley, bound, *wave)
        points |= {
            name: direction * at / PAPER_SLOT for name, at in zip(names, positions, strict=True)
        }
    return measure(tile, anchors, points)
