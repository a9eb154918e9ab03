"""The power of intervals in bands: by Lomb-Scargle periodograms, and over hours by an FFT."""

import math
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxecg.dsp.filters import matmul
from jaxecg.dsp.windows import shift

PerBeat = Float[Array, " beats"]

#: Frequencies for each one that a window resolves. With two, the sum over all is the variance.
_OVERSAMPLING = 2


def _sine(turns: Float[Array, "..."]) -> Float[Array, "..."]:
    """The sine of an angle in turns, to 4e-6.

    XLA's is not vectorised on a CPU, and ten times slower.
    """
    x = turns - jnp.floor(turns + 0.25)
    x = 2 * np.pi * jnp.minimum(x, 0.5 - x)
    return x * reduce(
        lambda rest, k: 1 - x**2 * (rest / (k * (k - 1))), (9, 7, 5, 3), jnp.float32(1)
    )


def _fourier_sums(
    turns: PerBeat, values: PerBeat, side: int
) -> tuple[Float[Array, " frequencies"], ...]:
    """The sums of `values` times the cosine and the sine of k times `turns`, for k below side².

    Each angle is a coarse one plus a fine one, so a beat needs `side` sines and not their square.
    """
    multiple = np.tile(np.arange(side, dtype=np.float32), 2)[:, None]
    cosines_first = np.repeat(np.array([0.25, 0], np.float32), side)[:, None]
    coarse, fine = (_sine(step * multiple + cosines_first) for step in (side * turns, turns))
    with_cos, with_sin = jnp.split(matmul(coarse * values, fine.T), 2)
    (cos_cos, cos_sin), (sin_cos, sin_sin) = (jnp.split(x, 2, axis=1) for x in (with_cos, with_sin))
    return (cos_cos - sin_sin).ravel(), (sin_cos + cos_sin).ravel()


def lomb_scargle(
    time_s: PerBeat, values: PerBeat, known: Bool[Array, " beats"], step_hz: float, count: int
) -> Float[Array, " count"]:
    """The Lomb-Scargle periodogram of the detrended known values, at multiples of `step_hz`."""
    weight, side = known.astype(jnp.float32), math.isqrt(count - 1) + 1
    n = jnp.maximum(weight.sum(), 1)
    time, values = (jnp.where(known, x, 0) for x in (time_s, values))
    time, values = (weight * (x - x.sum() / n) for x in (time, values))
    values -= time * (time * values).sum() / ((time**2).sum() + 1e-12)
    cos, sin = _fourier_sums(time * step_hz, values, side)
    cos2, sin2 = _fourier_sums(time * (2 * step_hz), weight, side)
    # Half the sum of squares that a least-squares fit of a cosine and a sine explains.
    explained = (n - cos2) * cos**2 - 2 * sin2 * cos * sin + (n + cos2) * sin**2
    return (explained / jnp.maximum(n**2 - cos2**2 - sin2**2, 0.01 * n**2))[:count]


def band_powers(
    time_s: PerBeat,
    nn_ms: PerBeat,
    mean_s: Float[Array, ""],
    window_s: float,
    edges_hz: tuple[float, ...],
) -> Float[Array, " bands"]:
    """The power of each band in ms². `mean_s` is the mean interval, and NaN in `nn_ms` is a gap.

    Gaps smear a share of all power over the whole spectrum. That would drown the last band, which
    is often the weakest by far. So it is taken from the slopes between successive intervals, in
    which slow waves are faint, and then divided by the gain of taking slopes.
    """
    step_hz = 1 / (_OVERSAMPLING * window_s)
    hertz = np.arange(math.ceil(edges_hz[-1] / step_hz) + 1, dtype=np.float32) * step_hz
    before_s = shift(time_s, 1, jnp.nan)
    slope = (nn_ms - shift(nn_ms, 1, jnp.nan)) / (time_s - before_s)
    slow, steep = (
        lomb_scargle(time, values, jnp.isfinite(values), step_hz, count)
        for time, values, count in (
            (time_s, nn_ms, math.ceil(edges_hz[-2] / step_hz) + 1),
            ((time_s + before_s) / 2, slope, len(hertz)),
        )
    )
    gain = jnp.maximum(2 * _sine(hertz * mean_s / 2) / mean_s, 1e-3)
    # Above half the heart rate there are only mirror images of what lies below.
    edges = jnp.minimum(jnp.asarray(edges_hz, jnp.float32), 0.5 / mean_s)[:, None]
    below = ((edges - hertz) / step_hz + 0.5).clip(0, 1)
    share = below[1:] - below[:-1]
    sums = jnp.append(
        (share[:-1, : len(slow)] * slow).sum(axis=1), (share[-1] * steep / gain**2).sum()
    )
    return 2 * mean_s * step_hz * sums


def slow_powers(
    means_ms: Float[Array, " steps"], duration_s: Float[Array, ""], edges_hz: tuple[float, ...]
) -> Float[Array, " 2"]:
    """ULF and VLF in ms², from the mean N-N interval in each of many equal steps.

    The series is followed by its mirror image. So no jump between its ends leaks into VLF, and
    unlike a taper that weighs all hours alike: all powers add up to the variance.
    """
    x, steps = means_ms - means_ms.mean(), len(means_ms)
    number = np.arange(steps + 1, dtype=np.float32)
    power = 2 * jnp.abs(jnp.fft.rfft(jnp.concatenate([x, x[::-1]])) / (2 * steps)) ** 2
    # Taking means has damped the faster waves.
    power /= jnp.sinc(number / (2 * steps)) ** 2
    below = (2 * duration_s * np.array(edges_hz[:2], np.float32)[:, None] - number + 0.5).clip(0, 1)
    return (jnp.diff(below, axis=0, prepend=0) * power).sum(axis=1)
