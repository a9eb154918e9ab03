"""The measures of one window, wholly on the device."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxecg.dsp.windows import neighbours
from jaxecg.methods.hrv.measures import IntervalWindow, measure_window
from jaxecg.methods.registry import VARIABILITY
from jaxecg.stages.detect.variability import sinus_cycles

PerBeat = Float[Array, " beats"]

#: Sample entropy packs so many intervals into a word.
_MULTIPLE = 32


def hrv_in_window(
    time_s: PerBeat,
    nn_ms: PerBeat,
    duration_s: Float[Array, ""],
    window_s: float,
    time_scale: float,
) -> dict[str, Float[Array, ""]]:
    is_nn = sinus_cycles(_running_means, nn_ms, nn_ms > 0) & (time_s >= 0) & (time_s < window_s)
    time_s, nn_ms = (
        jnp.pad(jnp.where(is_nn, x, jnp.nan), (0, -len(x) % _MULTIPLE), constant_values=jnp.nan)
        for x in (time_s, nn_ms)
    )
    nn_share = jnp.minimum(jnp.nansum(nn_ms) / 1000 / jnp.maximum(duration_s, 1e-9), 1)
    window = IntervalWindow(time_s, nn_ms, duration_s, nn_share)
    measures = measure_window(window, VARIABILITY.parameters, window_s, time_scale)
    return {"nn_share": nn_share, **measures}


def _running_means(x: PerBeat, reach: int) -> PerBeat:
    return jnp.nanmean(jnp.stack(neighbours(x, -reach, reach, jnp.nan)), axis=0)
