"""All measures of one window, each null where the window is too short or too broken for it."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxecg.dsp.windows import shift
from jaxecg.methods.hrv import patterns
from jaxecg.methods.hrv.parameters import HrvParameters
from jaxecg.methods.hrv.patterns import PerBeat, Scalar
from jaxecg.methods.hrv.spectrum import band_powers

#: A difference of exactly 50 ms must not count through rounding.
_NN50_MS = 50.001
#: Below this standard deviation intervals are equal but for rounding, which has no pattern.
_LEAST_SD_MS = 1e-3


class IntervalWindow(NamedTuple):
    """Successive intervals, each at the beat that ends it."""

    #: The time of each beat, from the window's start.
    time_s: PerBeat
    #: NaN for one that is not N-N, and for padding.
    nn_ms: PerBeat
    duration_s: Scalar
    nn_share: Scalar


class _Moments(NamedTuple):
    number: Scalar
    mean: Scalar
    sd: Scalar

    @staticmethod
    def of(x: PerBeat) -> "_Moments":
        known = ~jnp.isnan(x)
        count = known.astype(jnp.float32).sum()
        mean = jnp.where(known, x, 0).sum() / count
        return _Moments(
            count, mean, jnp.sqrt((jnp.where(known, x - mean, 0) ** 2).sum() / (count - 1))
        )


def measure_window(
    window: IntervalWindow, params: HrvParameters, window_s: float, time_scale: float
) -> dict[str, Scalar]:
    """The HRV measures by column name. Bands and lengths follow the heart's time scale."""
    nn_ms = window.nn_ms
    change = nn_ms - shift(nn_ms, 1, jnp.nan)
    nn, across, along = map(_Moments.of, (nn_ms, change, 2 * nn_ms - change))
    powers = band_powers(
        window.time_s * time_scale,
        nn_ms,
        nn.mean * (time_scale / 1000),
        window_s * time_scale,
        params.band_edges_hz,
    )

    duration_s = window.duration_s * time_scale
    is_filled = (window.nn_share >= params.least_share) & (duration_s >= params.shortest_s)
    has_intervals = is_filled & (nn.number >= params.fewest_intervals)
    has_pairs = is_filled & (across.number >= params.fewest_intervals - 1)
    has_many = is_filled & (nn.number >= params.fewest_for_patterns)
    is_whole = has_pairs & (window.nn_share >= params.least_spectral_share)
    varies = nn.sd > _LEAST_SD_MS
    is_long = duration_s >= np.array(params.shortest_windows_s, "f")
    vlf, lf, hf = _only_if(is_whole & is_long, powers)
    return {
        "mean_nn_ms": _only_if(has_intervals, nn.mean),
        "sdnn_ms": _only_if(has_intervals, nn.sd),
        "rmssd_ms": _only_if(has_pairs, jnp.sqrt(_Moments.of(change**2).mean)),
        "pnn50_percent": _only_if(
            has_pairs, 100 * (jnp.abs(change) > _NN50_MS).sum() / across.number
        ),
        "triangular_index": _only_if(has_many, nn.number / patterns.fullest_bin(nn_ms)),
        "vlf_ms2": vlf,
        "lf_ms2": lf,
        "hf_ms2": hf,
        "total_power_ms2": vlf + lf + hf,
        "lf_hf_ratio": _only_if(varies, lf / hf),
        "sd1_ms": _only_if(has_pairs, across.sd / 2**0.5),
        "sd2_ms": _only_if(has_pairs, along.sd / 2**0.5),
        "sample_entropy": _only_if(
            has_many & is_whole & varies,
            patterns.sample_entropy(nn_ms, params.entropy_tolerance * nn.sd),
        ),
        "dfa_alpha1": _only_if(has_many & is_whole & varies, patterns.dfa_alpha1(nn_ms)),
        "deceleration_capacity_ms": _only_if(
            has_many & varies, patterns.deceleration_capacity(nn_ms)
        ),
    }


def _only_if(holds: Bool[Array, "..."], value: Float[Array, "..."]) -> Float[Array, "..."]:
    return jnp.where(holds & jnp.isfinite(value), value, jnp.nan).astype(jnp.float32)
