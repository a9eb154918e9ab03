"""Means over equal steps, in which each interval counts for the time that it has there.

This is Berger's resampling. It invents nothing between beats, and suits any length of step.
"""

import numpy as np
from jaxtyping import Float

from jaxecg.engine.ragged import Ragged
from jaxecg.engine.stage import Rows
from jaxecg.stages.rhythm.labelling import Intervals

PerBeat = Float[np.ndarray, " beats"]

_LEAST_SHARE = 0.5
#: Steps that are worked out together, so that a week needs little more room than its result.
_AT_ONCE = 1 << 16


def _step_means(time_s: PerBeat, values: PerBeat, rate_hz: float, out: np.ndarray) -> None:
    """Writes the mean of each step into `out`.

    Each of `values` holds during the interval that ends at its beat.
    """
    known_s = np.where(np.isnan(values), 0, np.diff(time_s, prepend=0))
    integrals = known_s.cumsum(), (known_s * np.nan_to_num(values)).cumsum()
    for first in range(0, len(out), _AT_ONCE):
        part = out[first : first + _AT_ONCE]
        edges_s = (first + np.arange(len(part) + 1) - 0.5) / rate_hz
        filled_s, total = (np.diff(np.interp(edges_s, time_s, x)) for x in integrals)
        np.divide(total, filled_s, part, where=filled_s * rate_hz >= _LEAST_SHARE)


def even_series(intervals: Intervals, rate_hz: float) -> Rows:
    """The rows of the table `heart_rate`. A record without beats has no steps."""
    beats, time_s, rr_ms, is_nn, duration_s = intervals
    steps = Ragged(np.ceil(np.where(beats.counts > 0, duration_s, 0) * rate_hz - 1e-9))
    bpm, nn_ms = np.full((2, steps.starts[-1]), np.nan, np.float32)
    middle_s = np.empty(len(bpm))
    for beat_span, part in zip(beats.spans(), steps.spans(), strict=True):
        middle_s[part] = np.arange(part.stop - part.start) / rate_hz
        _step_means(time_s[beat_span], 60_000 / rr_ms[beat_span], rate_hz, bpm[part])
        _step_means(
            time_s[beat_span],
            np.where(is_nn[beat_span], rr_ms[beat_span], np.nan),
            rate_hz,
            nn_ms[part],
        )
    return Rows({"time_s": middle_s, "heart_rate_bpm": bpm, "nn_ms": nn_ms}, steps.counts)
