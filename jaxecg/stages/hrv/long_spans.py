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


def _step_means(
    time_s: Float[np.ndarray, " beats"], nn_ms: Float[np.ndarray, " beats"], edges_s: np.ndarray
) -> Float[np.ndarray, " steps"]:
    """The step means of straight lines between the intervals.

    The first and last reach to the edges.
    """
    time_s = np.concatenate([edges_s[:1], time_s.clip(edges_s[0], edges_s[-1]), edges_s[-1:]])
    nn_ms = np.concatenate([nn_ms[:1], nn_ms, nn_ms[-1:]])
    area = np.append(0, (np.diff(time_s) * (nn_ms[1:] + nn_ms[:-1]) / 2).cumsum())
    return np.diff(np.interp(edges_s, time_s, area)) / np.diff(edges_s)


def _slow_bands(series: NnSeries, beats: slice, start_s: float, stop_s: float) -> np.ndarray:
    known = np.isfinite(series.nn_ms[beats])
    time_s, nn_ms = series.time_s[beats][known], series.nn_ms[beats][known]
    steps, seconds = _FEWEST_STEPS, (stop_s - start_s) * series.time_scale
    while steps * _LONGEST_STEP_S < seconds:
        steps *= 4
    means_ms = _step_means(time_s, nn_ms, np.linspace(start_s, stop_s, steps + 1))
    arguments = means_ms.astype(np.float32), np.float32(seconds)
    ulf, vlf = series.stream.call("slow_powers", _KERNEL, *arguments)
    gaps_s = np.diff(time_s, prepend=start_s, append=stop_s)
    lost_s = gaps_s[gaps_s > _LONGEST_BRIDGED_S / series.time_scale].sum()
    return np.array([ulf, vlf / (1 - lost_s / (stop_s - start_s))])


def _mean_power(
    power: Float[np.ndarray, " windows"], filled_s: Float[np.ndarray, " windows"], rows: Ragged
) -> Float[np.ndarray, " spans"]:
    """The mean power of each span's windows; null unless they hold half of its N-N intervals."""
    known_s = np.where(np.isnan(power), 0, filled_s)
    total, weight, whole = (
        np.bincount(rows.owner, x, len(rows.counts))
        for x in (np.nan_to_num(power) * known_s, known_s, filled_s)
    )
    return total / np.where(weight > _PARAMETERS.least_share * whole, weight, np.nan)


def long_spectrum(series: NnSeries, spans: Spans, in_windows: Measures | None = None) -> Measures:
    """The spectral measures of long spans.

    `in_windows` has the measures of the spans' five-minute windows, if those are at hand.
    """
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
