"""`teager`, as tuned: total-variation denoising weighted by the Teager-Kaiser energy.

Zhang J, Xu C. Study on QRS complex detection in ECG signals using Teager-Kaiser weighted denoising
algorithm (in Chinese). Journal of Yanbian University, Natural Science (ISSN 1004-4353), 2018, no.
2: 174-178.

`paper_exact.teager` describes the method. This form departs from that one in the steps that all
tuned methods share, and on these points:

- The filter. It has the usual 3 dB.
- λ, and the unit on which the weights depend. As printed, but the usual QRS slope nearby is scaled
  to 20.
- The solver. It is 16 sweeps, which find the same beats to within 0.01% of F1.
- The mean in the logarithm. It is that of the surrounding 7 s, since artefacts raise a record's.
- The first levels. They come from the median height of the nearby peaks.
- Search back. It begins after 1.66 mean RR. After 360 ms nearly every beat is overdue.
- What is irregular. The printed limits hold, around the running average.
- The place of R. It is the band-passed extreme near the envelope's peak.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxecg.dsp.backend import stored
from jaxecg.dsp.filters import fir, moving_sum
from jaxecg.dsp.peaks import block_peaks, row_peaks
from jaxecg.dsp.tv import teager_weights, total_variation
from jaxecg.dsp.windows import hold_edges, shift, take_windows
from jaxecg.methods.common.marks import Marks
from jaxecg.methods.common.pooling import group_sum, to_slots
from jaxecg.methods.common.threshold import Levels, Values, threshold_scan
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.paper_tuned.parameters import TeagerParameters
from jaxecg.methods.paper_tuned.shared import (
    PAPER_SLOT,
    at_paper_rate,
    make_rule,
    marks,
    real_peaks,
    samples,
    typical_peak,
)
from jaxecg.methods.paper_tuned.step_parameters import TeagerSteps

# The noise level that a scan starts from, as a share of the signal level.
_FIRST_NOISE = 0.15


def slopes(tile: Tile, params: TeagerParameters) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
    """The band-passed signal, and its difference in the unit that the weights are made for."""
    taps = params.taps()
    # The stop band lets 1% of an offset through, which would swamp a small signal.
    band = fir(at_paper_rate(tile), taps - taps.mean())
    slope = (band - shift(band, 1)).reshape(-1, PAPER_SLOT) * tile.recorded[:, None]
    usual = typical_peak(jnp.abs(slope).max(axis=1), tile.recorded)
    return band, (slope * (params.usual_slope / usual)[:, None]).reshape(-1)


def denoised(slope: Float[Array, " n"], params: TeagerSteps) -> Float[Array, " n"]:
    if not params.smoothing:
        return slope
    weights = teager_weights(slope, params.weight_gain, params.weight_floor)
    return total_variation(slope, params.smoothing * weights, params.iterations)


def averaged_twice(energy: Float[Array, " n"], params: TeagerSteps) -> Float[Array, " n"]:
    width = samples(params.average_s) | 1
    held = stored(hold_edges(energy, width - 1, width - 1))
    return moving_sum(moving_sum(held, width), width) / samples(params.average_s) ** 2


def stages(tile: Tile, params: TeagerParameters) -> dict[str, Float[Array, " n"]]:
    band, slope = slopes(tile, params)
    smooth = denoised(slope, params)
    power = smooth.reshape(-1, PAPER_SLOT) ** 2
    recorded = tile.recorded.astype(jnp.float32)
    mean = to_slots(group_sum(power.mean(axis=1), 2) / jnp.maximum(group_sum(recorded, 2), 1))
    energy = jnp.log1p(params.compression * power / (mean[:, None] + 1e-6)).reshape(-1)
    return {
        "band-pass": band,
        "difference": slope,
        "total variation": smooth,
        "envelope": averaged_twice(energy, params),
    }


def detect(tile: Tile, params: TeagerParameters) -> Marks:
    band, _, _, envelope = stages(tile, params).values()
    size, index = block_peaks(envelope, PAPER_SLOT)
    valid = real_peaks(tile, size, index, params.decision)

    def strength(levels: Levels, values: Values, irregular: Array) -> Array:
        threshold = levels[1] + params.share * (levels[0] - levels[1])
        return values[0] / (
            jnp.where(irregular, params.irregular_share * threshold, threshold) + 1e-30
        )

    def after_beat(levels: Levels, values: Values, searched: Array) -> Levels:
        rate = jnp.where(searched, 2 * params.adaptation, params.adaptation)
        return levels[0] + rate * (values[0] - levels[0]), levels[1]

    def after_noise(levels: Levels, values: Values) -> Levels:
        return levels[0], levels[1] + params.adaptation * (values[0] - levels[1])

    usual = typical_peak(size, valid)
    rule = make_rule(params.decision, strength, after_beat, after_noise)
    levels = usual, _FIRST_NOISE * usual
    beat = threshold_scan(rule, (size,), index, valid, levels, regular_rr=params.regular_rr)

    reach = samples(params.search_s)
    start = jnp.clip(index - reach, 0, len(band) - 2 * reach)
    peak = start + row_peaks(jnp.abs(take_windows(band, start, 2 * reach)), nonnegative=True)[1]
    sign = jnp.where(band[peak] < 0, -1, 1).astype(jnp.float32)
    return marks(tile, beat, size, peak, sign, params.snap_s, params.decision)
