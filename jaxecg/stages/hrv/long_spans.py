"""The spectrum of spans that last for hours.

ULF and VLF come from the whole span. LF and HF are the means over its five-minute windows, since
gaps would smear the far stronger slow waves into them.
"""

import numpy as np
from jaxtyping import Float

from jaxecg.engine.kernel import bound
from jaxecg.engine.ragged import Ragged
from jaxecg.methods.hrv.parameters import WINDOW_S
from jaxecg.methods.hrv.spectrum import slow_powers
from jaxecg.methods.registry import VARIABILITY
from jaxecg.stages.hrv.spans import Measures, NnSeries, Spans

_PARAMETERS = VARIABILITY.parameters
_KERNEL = bound(slow_powers, edges_hz=_PARAMETERS.band_edges_hz)
#: The series has a power of four of steps, each of at most so many seconds.
_FEWEST_STEPS, _LONGEST_STEP_S = 1024, 2.5
#: A straight line across a longer gap holds none of the VLF that was there.
_LONGEST_BRIDGED_S = 12.5


def _slow_bands(series: NnSeries, beats: slice, start_s: float, stop_s: float) -> np.ndarray:
    (known,) = np.isfinite(series.nn_ms[beats]).nonzero()
    nn_ms = np.pad(series.nn_ms[beats][known].astype(float), 1, "edge")
    time_s = np.concatenate(
        [[start_s], series.time_s[beats][known].clip(start_s, stop_s), [stop_s]]
    )
    lengths_s, seconds = np.diff(time_s), (stop_s - start_s) * series.time_scale
    steps = _FEWEST_STEPS
    while steps * _LONGEST_STEP_S < seconds:
        steps *= 4
    area = np.append(0, (lengths_s * (nn_ms[1:] + nn_ms[:-1]) / 2).cumsum())
    edges_s, step_s = np.linspace(start_s, stop_s, steps + 1, retstep=True)
    means_ms = (np.diff(np.interp(edges_s, time_s, area)) / step_s).astype(np.float32)
    ulf, vlf = series.stream.call("slow_powers", _KERNEL, means_ms, np.float32(seconds))
    lost_s = lengths_s[lengths_s > _LONGEST_BRIDGED_S / series.time_scale].sum()
    return np.array([ulf, vlf / (1 - lost_s / (stop_s - start_s))])


def _mean_power(
    power: Float[np.ndarray, " windows"], filled_s: Float[np.ndarray, " windows"], rows: Ragged
) -> Float[np.ndarray, " spans"]:
    """Null unless the windows that have one hold half of the N-N intervals."""
    known_s = np.where(np.isnan(power), 0, filled_s)
    total, weight, whole = (
        np.bincount(rows.owner, x, len(rows.counts))
        for x in (np.nan_to_num(power) * known_s, known_s, filled_s)
    )
    return total / np.where(weight > _PARAMETERS.least_share * whole, weight, np.nan)


def long_spectrum(series: NnSeries, spans: Spans, in_windows: Measures | None = None) -> Measures:
    """`in_windows` has the measures of the spans' five-minute windows, if those are at hand."""
    window_s = WINDOW_S / series.time_scale
    windows, rows = spans.windows(window_s)
    in_windows = in_windows or series.measures(windows, ("lf_ms2", "hf_ms2"), window_s)
    filled_s = in_windows["nn_share"] * windows.seconds
    share = np.bincount(rows.owner, filled_s, len(rows.counts)) / spans.seconds
    is_filled, (first, stop) = share >= _PARAMETERS.least_spectral_share, series.beats_in(spans)
    ulf, vlf = slow = np.full((2, len(share)), np.nan)
    for k in np.flatnonzero(is_filled).tolist():
        slow[:, k] = _slow_bands(
            series, slice(first[k], stop[k]), spans.start_s[k], spans.stop_s[k]
        )
    ulf[spans.seconds * series.time_scale < _PARAMETERS.shortest_ulf_s] = np.nan
    lf, hf = (
        np.where(is_filled, _mean_power(in_windows[name], filled_s, rows), np.nan)
        for name in ("lf_ms2", "hf_ms2")
    )
    return {
        "ulf_ms2": ulf,
        "vlf_ms2": vlf,
        "lf_ms2": lf,
        "hf_ms2": hf,
        "total_power_ms2": ulf + vlf + lf + hf,
        "lf_hf_ratio": lf / np.where(hf > 0, hf, np.nan),
    }
