"""Heart rate variability of whole records, window by window."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jaxecg.engine.kernel import bound
from jaxecg.engine.ragged import Ragged
from jaxecg.engine.stage import Rows, Work
from jaxecg.engine.windows import window_batches
from jaxecg.methods.hrv.measures import IntervalWindow, measure_window
from jaxecg.methods.registry import VARIABILITY
from jaxecg.stages.detect.variability import sinus_cycles

PerWindow = Float[np.ndarray, " windows"]

#: Intervals in a window: room for ten seconds, a minute, five minutes, and then ever twice as many.
_SIZES = (32, 128, *(512 << k for k in range(22)))
#: SDANN and the SDNN index need this many windows, each of at least this share of the full length.
_FEWEST_WINDOWS, _WHOLE = 3, 0.98


def _measure_windows(names: Sequence[str], settings: Any, windows: IntervalWindow) -> Any:
    measures = jax.vmap(lambda window: measure_window(window, *settings))(windows)
    return jnp.stack([measures[name] for name in names], axis=1)


def windowed_hrv(
    work: Work, names: tuple[str, ...], window_s: float, time_scale: float
) -> dict[str, Rows]:
    """By table. An interval belongs to the window in which it ends; no beats give no window."""
    (_, (beats, time_s, rr_ms, is_nn, duration_s)), stream = work.findings["rhythm"], work.stream
    is_nn = sinus_cycles(beats.running_means, rr_ms, is_nn)
    counts = np.maximum(np.ceil(np.where(beats.counts > 0, duration_s, 0) / window_s - 1e-9), 1)
    windows = Ragged(counts * (beats.counts > 0))
    start_s = windows.places() * window_s
    stop_s = np.minimum(start_s + window_s, windows.repeat(duration_s))
    place = np.minimum((time_s / window_s).astype(int), beats.repeat(windows.counts - 1))
    window = place + beats.repeat(windows.starts[:-1])
    bounds = window.searchsorted(np.arange(len(start_s) + 1))
    filled_s = np.bincount(window, np.where(is_nn, rr_ms, 0), len(start_s)) / 1000
    nn_share = np.minimum(filled_s / np.maximum(stop_s - start_s, 1e-9), 1)

    offset_s = (time_s - place * window_s).astype(np.float32)
    nn_ms = np.where(is_nn, rr_ms, np.nan).astype(np.float32)
    measures = np.full((len(start_s), len(names)), np.nan)
    wanted = np.flatnonzero(nn_share > 0)
    kernel = bound(_measure_windows, names, (VARIABILITY.parameters, window_s, time_scale))
    facts = np.stack([stop_s - start_s, nn_share]).astype(np.float32)
    batches = window_batches(bounds[wanted], bounds[wanted + 1], _SIZES, stream)
    for own, row, inside in batches:
        fields: tuple[Any, ...] = (
            offset_s[row],
            np.where(inside, nn_ms[row], np.float32(np.nan)),
            *facts[:, wanted[own[np.arange(len(row)) % len(own)]]],
        )
        measures[wanted[own]] = stream.call("hrv", kernel, IntervalWindow(*fields))[: len(own)]
    columns = {"start_s": start_s, "stop_s": stop_s, "nn_share": nn_share}
    columns |= zip(names, measures.T, strict=True)
    is_whole = stop_s - start_s >= _WHOLE * window_s
    return {
        "hrv": Rows(columns, windows.counts),
        "records": Rows(_summary(columns, windows, is_whole)),
    }


def _summary(
    columns: dict[str, PerWindow], windows: Ragged, is_whole: Bool[np.ndarray, " windows"]
) -> dict[str, Float[np.ndarray, " records"]]:
    mean, sd = (np.where(is_whole, columns[name], np.nan) for name in ("mean_nn_ms", "sdnn_ms"))
    is_long = windows.known(mean) >= _FEWEST_WINDOWS
    sdann = np.sqrt(windows.means((mean - windows.repeat(windows.means(mean))) ** 2, ddof=1))
    return {
        "sdann_ms": np.where(is_long, sdann, np.nan),
        "sdnn_index_ms": np.where(is_long, windows.means(sd), np.nan),
    }
