"""`kmeans:paper`: the steep cluster of a record's slopes marks its QRS regions.

Wang R, Yu X, Zhu G, Wang M. Feature extraction of electrocardiogram signal based on wavelet
transform and K-means clustering algorithm (in Chinese). Space Medicine & Medical Engineering, 2016,
29(5): 368-371. doi:10.16289/j.cnki.1002-0837.2016.05.011

Wavelet thresholding and a morphological filter remove noise and the baseline. K-means parts the
absolute slopes into two clusters, and R is the largest peak of a steep region. Q and S are the
valleys beside it, and onset and offset the next peaks. On the level-4 approximation, T is the
largest peak in the first half of an RR interval and P in the second, each between its valleys.

The paper's misprints, the points that it leaves open, and what is done here:

- Open: the wavelet and its threshold. With sym4, a detail within 5 deviations of its level's noise
  becomes zero. The noise is from the record's median.
- Open: the morphological filter. An opening of 200 ms and a closing of 300 ms give the baseline.
- What is clustered. All differences between neighbouring samples of the record are clustered.
- The rounds. They go on until the clusters no longer change. The paper gives no start, so the first
  border is the mean slope.
- The steep regions. Steep samples within 120 ms of each other are one region; the paper gives no
  distance. R is its highest sample, moved uphill to a peak.
- The waves. R counts as upright. P and T are sought beyond the bounds of the QRS, and within 0.7 s
  of R.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxecg.dsp.sparse import running_count
from jaxecg.dsp.windows import neighbours
from jaxecg.methods.common.delineation import Waves
from jaxecg.methods.common.marks import Marks
from jaxecg.methods.common.tile import Tile, resample_slots
from jaxecg.methods.paper_exact.events import around, as_mask
from jaxecg.methods.paper_exact.parameters import Denoising, KmeansParameters
from jaxecg.methods.paper_exact.record import (
    Samples,
    approximation,
    as_marks,
    decomposed,
    in_band,
    live_samples,
    mean_over,
    rebuilt,
)
from jaxecg.methods.paper_tuned.denoisers import morphology_baseline
from jaxecg.methods.paper_tuned.kmeans import by_turns
from jaxecg.methods.paper_tuned.shared import PAPER_SLOT, at_paper_rate, samples

Mask = Bool[Array, " n"]

#: The median of the magnitudes of Gaussian noise, in standard deviations.
_MEDIAN_DEVIATIONS = 0.6745


def _median(magnitudes: Samples, counted: Mask) -> Float[Array, ""]:
    """The upper median. It is found bit by bit, which is many times faster than sorting."""
    bits, half = lax.bitcast_convert_type(magnitudes, jnp.int32), counted.sum(dtype=jnp.int32) // 2

    def with_bit(value: Array, bit: Array) -> tuple[Array, None]:
        below = (counted & (bits < value + bit)).sum(dtype=jnp.int32)
        return jnp.where((below <= half) & counted.any(), value + bit, value), None

    places = 1 << jnp.arange(30, -1, -1, dtype=jnp.int32)
    return lax.bitcast_convert_type(lax.scan(with_bit, jnp.int32(0), places)[0], jnp.float32)


def _cleaned(tile: Tile, params: Denoising) -> Samples:
    """The denoised signal at 360 Hz.

    The paper's fourth level is rebuilt unchanged, so it is skipped.
    """
    lowest, *details = decomposed(at_paper_rate(tile), params.wavelet, params.noisy_levels)
    bands: list[Array | None] = [lowest]
    for detail in details:
        noise = _median(jnp.abs(detail), in_band(live_samples(tile), detail)) / _MEDIAN_DEVIATIONS
        bands.append(jnp.where(jnp.abs(detail) > params.deviations * noise, detail, 0))
    return morphology_baseline(Tile(rebuilt(bands, params.wavelet), tile.recorded), params.baseline)


def denoise(tile: Tile, params: Denoising) -> Samples:
    return resample_slots(_cleaned(tile, params), PAPER_SLOT, tile.per_slot)


def stages(tile: Tile, params: KmeansParameters) -> dict[str, Samples]:
    clean = _cleaned(tile, params.denoising)
    return {"denoised": clean, "absolute slope": jnp.abs(jnp.diff(clean, prepend=clean[:1]))}


def _steep_cluster(slope: Samples, live: Mask, most_rounds: int) -> Mask:
    """The samples in the steep one of two clusters.

    Two clusters on a line are parted by one border, midway between their centres.
    """

    def one_round(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        rounds, _, border = state
        centres = [mean_over(slope, live & side) for side in (slope <= border, slope > border)]
        return rounds + 1, border, (centres[0] + centres[1]) / 2

    def goes_on(state: tuple[Array, Array, Array]) -> Array:
        return (state[0] < most_rounds) & (state[1] != state[2])

    start = jnp.int32(0), jnp.float32(-1), mean_over(slope, live)
    return live & (slope > lax.while_loop(goes_on, one_round, start)[2])


def _tops_of_regions(x: Samples, steep: Mask, join: int) -> Mask:
    n, index = len(x), jnp.arange(len(x), dtype=jnp.int32)
    before, after = around(steep)
    inside = (before >= 0) & (after < n) & (after - before <= join)
    region = running_count(inside & ~neighbours(inside, -1, -1)[0])
    height = jnp.where(inside, x, -jnp.inf)
    top = jax.ops.segment_max(height, region, n // 2 + 2, indices_are_sorted=True)
    at_top = jnp.where(inside & (height == top[region]), index, n)
    first = jax.ops.segment_min(at_top, region, n // 2 + 2, indices_are_sorted=True)
    return as_mask(first, first < n, n)


def _climbed(x: Samples, start: Mask) -> Mask:
    """Each of these samples, moved uphill to a peak."""
    before, _, after = neighbours(x, -1, 1, -jnp.inf)
    rightwards, leftwards = around(after <= x)[1], around(before <= x)[0]
    return as_mask(jnp.where(after > x, rightwards, leftwards), start, len(x))


def detect(tile: Tile, params: KmeansParameters) -> Marks:
    clean, slope = stages(tile, params).values()
    steep = _steep_cluster(slope, live_samples(tile), params.iterations)
    tops = _tops_of_regions(clean, steep, samples(params.join_s))
    return as_marks(tile, _climbed(clean, tops), jnp.ones_like(clean))


def delineate(tile: Tile, anchors: Int[Array, " slots"], params: KmeansParameters) -> Waves:
    clean = _cleaned(tile, params.denoising)
    smooth = approximation(clean, params.denoising.wavelet, params.turns.approximation_level)
    return by_turns(tile, anchors, clean, smooth, params.turns, exact=True)
