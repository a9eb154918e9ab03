"""Signals in which a detector finds beats, though they are no ECG."""

import numpy as np
from jaxtyping import Float, Int

#: A beat's flanks are looked for this far from its mark, and its height twice as far.
_REACH_S = 0.12
#: Slopes are taken over this time, so that noise does not count.
_SLOPE_S = 0.016
#: At its steepest, each flank of a QRS complex would span the beat's height in less than this.
#: Most take 0.03 s, and the slowest of ventricular tachycardia 0.2 s.
_SLOWEST_FLANK_S = 0.23


def is_digital(samples: Float[np.ndarray, " n"], beats: int) -> bool:
    """Whether it is a counter, a trigger, a square wave, or a signal that overflows."""
    samples = samples[np.isfinite(samples)]
    if len(samples) < 2 or not (span := np.ptp(samples)):
        return False
    level = (samples - samples.min()) / span
    if 2 * np.count_nonzero(abs(np.diff(level)) > 0.9) >= beats:
        # A coarsely sampled ECG may cross its range in one step too, but rests inside it.
        low, high = np.quantile(level, [0.25, 0.75])
        return bool(high - low > 0.2 or high < 0.03 or low > 0.97)
    if min(np.mean(level > 0.8), np.mean(level < 0.2)) < 0.1:
        return False
    bottom, top = np.quantile(level, [0.08, 0.92])
    is_flat = np.minimum(abs(level - bottom), abs(level - top)) < 0.05
    return bool(is_flat.mean() > 0.85 and np.count_nonzero(np.diff(level > 0.5)) >= beats)


def lacks_a_flank(
    samples: Float[np.ndarray, " n"], r: Int[np.ndarray, " beats"], fs: float
) -> bool:
    """Whether the marked waves lack a steep flank.

    A QRS complex rises and falls steeply. A pulse wave or a sawtooth does one of them slowly.
    """
    reach, lag = round(_REACH_S * fs), max(round(_SLOPE_S * fs), 1)
    r = r[(r >= 2 * reach) & (r < len(samples) - 2 * reach)]
    beats = samples[r[:, None] + np.arange(-2 * reach, 2 * reach + 1)]
    beats = beats[np.isfinite(beats).all(axis=1)]
    if not len(beats):
        return False
    mean = beats.mean(axis=0)
    near = mean[reach:-reach]
    slopes = (near[lag:] - near[:-lag]) * fs / lag
    return bool(np.ptp(mean) > _SLOWEST_FLANK_S * min(slopes.max(), -slopes.min()))
