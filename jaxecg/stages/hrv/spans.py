"""Heart rate variability in any spans of records: their windows, a user's events, or all of one."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jaxecg.engine.kernel import bound
from jaxecg.engine.ragged import Ragged
from jaxecg.engine.stream import Stream
from jaxecg.engine.windows import window_batches
from jaxecg.methods.hrv.measures import IntervalWindow, measure_window
from jaxecg.methods.registry import VARIABILITY
from jaxecg.stages.detect.variability import sinus_cycles
from jaxecg.stages.rhythm.labelling import Intervals

PerSpan = Float[np.ndarray, " spans"]
Measures = dict[str, PerSpan]

#: Intervals in a window: room for ten seconds, a minute, five minutes, and then ever twice as many.
_SIZES = (32, 128, *(512 << k for k in range(22)))
#: A span of more intervals is sent alone, and cut without a table of its rows.
_MOST_IN_A_BATCH = 2048


class Spans(NamedTuple):
    record: Int[np.ndarray, " spans"]
    start_s: PerSpan
    stop_s: PerSpan

    @property
    def seconds(self) -> PerSpan:
        return self.stop_s - self.start_s

    def only(self, chosen: np.ndarray) -> "Spans":
        return Spans._make(column[chosen] for column in self)

    def windows(self, window_s: float) -> tuple["Spans", Ragged]:
        """The windows that fill each span from its start, and which span has which."""
        rows = Ragged(np.maximum(np.ceil(self.seconds / window_s - 1e-9), 1))
        start_s = rows.repeat(self.start_s) + rows.places() * window_s
        stop_s = np.minimum(start_s + window_s, rows.repeat(self.stop_s))
        return Spans(rows.repeat(self.record), start_s, stop_s), rows


def _measure_windows(names: Sequence[str], settings: Any, windows: IntervalWindow) -> Any:
    measures = jax.vmap(lambda window: measure_window(window, *settings))(windows)
    return jnp.stack([measures[name] for name in names], axis=1)


class NnSeries:
    """The N-N intervals of many records. Each belongs to the spans in which it ends."""

    def __init__(self, intervals: Intervals, stream: Stream, time_scale: float) -> None:
        self.rows, self.time_s, rr_ms, is_nn, duration_s = intervals
        self.stream, self.time_scale, self.duration_s = (
            stream,
            time_scale,
            np.nan_to_num(duration_s),
        )
        is_nn = sinus_cycles(self.rows.running_means, rr_ms, is_nn)
        #: NaN for any other interval.
        self.nn_ms = np.where(is_nn, rr_ms, np.nan).astype(np.float32)

    def beats_in(self, spans: Spans) -> Int[np.ndarray, "2 spans"]:
        """The first beat of each, and the first after it."""
        # With the records laid end to end, one search serves all spans.
        origin = (self.duration_s + 2).cumsum() - self.duration_s
        ends, duration_s = np.stack(spans[1:]), self.duration_s[spans.record]
        ends = np.where(ends <= 0, -1, np.where(ends >= duration_s, duration_s + 1, ends))
        return (self.time_s + self.rows.repeat(origin)).searchsorted(ends + origin[spans.record])

    def measures(self, spans: Spans, names: tuple[str, ...], window_s: float) -> Measures:
        """The named measures of each span, with `nn_share`.

        The spectrum suits spans of up to `window_s`.
        """
        first, stop = bounds = self.beats_in(spans)
        known_ms = np.append(np.nan_to_num(self.nn_ms).astype(np.float64), 0)
        filled = np.add.reduceat(known_ms, bounds.T.ravel())[::2]
        nn_share = np.minimum(filled * (stop > first) / 1000 / np.maximum(spans.seconds, 1e-9), 1)
        measures, (wanted,) = np.full((len(first), len(names)), np.nan), nn_share.nonzero()
        kernel = bound(_measure_windows, names, (VARIABILITY.parameters, window_s, self.time_scale))
        facts = np.stack([spans.seconds, nn_share]).astype(np.float32)
        program = "hrv" if "sample_entropy" in names else f"hrv_{len(names)}_measures"
        for span_numbers, time_s, nn_ms in self._batches(
            first[wanted], stop[wanted], spans.start_s[wanted]
        ):
            windows = IntervalWindow(
                time_s, nn_ms, *facts[:, np.resize(wanted[span_numbers], len(nn_ms))]
            )
            measures[wanted[span_numbers]] = self.stream.call(program, kernel, windows)[
                : len(span_numbers)
            ]
        return {"nn_share": nn_share, **dict(zip(names, measures.T, strict=True))}

    def _batches(self, first: np.ndarray, stop: np.ndarray, start_s: PerSpan) -> Iterator[Any]:
        """The spans of each call: their numbers, and their intervals' times and lengths."""
        is_long = stop - first > _MOST_IN_A_BATCH
        (short,) = (~is_long).nonzero()
        for span_numbers, row, inside in window_batches(
            first[short], stop[short], _SIZES, self.stream
        ):
            time_s = self.time_s[row] - start_s[np.resize(short[span_numbers], len(row)), None]
            nn_ms = np.where(inside, self.nn_ms[row], np.float32(np.nan))
            yield short[span_numbers], time_s.astype(np.float32), nn_ms
        for k in np.flatnonzero(is_long):
            beats, count = slice(first[k], stop[k]), stop[k] - first[k]
            time_s, nn_ms = np.full((2, 1, _SIZES[np.searchsorted(_SIZES, count)]), np.nan, "f")
            time_s[0, :count], nn_ms[0, :count] = self.time_s[beats] - start_s[k], self.nn_ms[beats]
            yield [k], time_s, nn_ms
