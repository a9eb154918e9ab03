"""Detection over many traces: stitching the marks of tiles into each trace's beats."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxecg.analysis.kernels import beat_kernel
from jaxecg.engine.devices import within_memory
from jaxecg.engine.options import Options
from jaxecg.engine.stream import Batch, stream
from jaxecg.engine.tiling import Trace
from jaxecg.methods.common.quality import LEAST_SHARE, holds_ecg
from jaxecg.slots import EDGE_S, MARGIN, to_samples

# A slot that lacks more than this share of its samples could hide a beat.
_MAX_MISSING = 0.2


class Found(NamedTuple):
    r: Int[np.ndarray, " beats"]
    confidence: Float[np.ndarray, " beats"]
    #: Whether each slot of the trace is usable.
    usable: np.ndarray

    @property
    def usable_share(self) -> float:
        return np.count_nonzero(self.usable) / max(len(self.usable), 1)

    @property
    def status(self) -> str:
        return "ok" if len(self.r) else "no_ecg"

    def unusable_spans(self, trace: Trace) -> Int[np.ndarray, "spans 2"]:
        """Start and stop, in samples."""
        edges = np.flatnonzero(np.diff(self.usable, prepend=True, append=True))
        return np.minimum(edges.reshape(-1, 2) * trace.per_slot, trace.length)


_NOTHING = Found(np.empty(0, np.int64), np.empty(0, np.float32), np.empty(0, bool))


def find_beats(traces: Sequence[Trace], method: str, options: Options) -> list[Found]:
    """A trace that holds no ECG has no beats."""
    kernel = beat_kernel(method, options.weights)

    def work(options: Options) -> list[Found]:
        results = [_NOTHING] * len(traces)
        cut: dict[int, list[Found]] = defaultdict(list)
        for batch in stream(kernel, traces, options):
            for trace, found, is_final in _pieces(batch, traces):
                if is_final:
                    results[trace] = found
                else:
                    cut[trace].append(found)
        for trace, parts in cut.items():
            whole = Found(*map(np.concatenate, zip(*parts, strict=True)))
            slots = len(whole.usable)
            if whole.usable_share < LEAST_SHARE and not holds_ecg(whole.usable, slots):
                whole = _NOTHING._replace(usable=np.zeros(slots, bool))
            results[trace] = whole
        return results

    return within_memory(work, options)


def _pieces(batch: Batch, traces: Sequence[Trace]) -> Iterator[tuple[int, Found, bool]]:
    """Each tile's trace and beats, and whether that is a whole trace that surely has ECG."""
    marks, (_, slots, per_slot) = batch.output, batch.shape
    numbers, *columns = zip(*batch.pieces, strict=True)
    origin, first, stop, length = np.array([*columns, [traces[k].length for k in numbers]])
    usable = batch.owned(_without_gaps(batch))
    chosen = np.flatnonzero(batch.owned(marks.position >= 0))
    row = chosen // slots
    r, edge = marks.position.take(chosen) + origin[row], to_samples(EDGE_S, per_slot)
    inside = (r >= edge) & (r < length[row] - edge)
    r, confidence = r[inside], marks.confidence.take(chosen[inside])
    bounds = row[inside].searchsorted(np.arange(len(numbers) + 1)).tolist()
    end = (length - origin - 1) // per_slot + 1
    is_final = (first == 0) & (stop >= end) & (usable.sum(axis=1) >= LEAST_SHARE * end)
    spans = (np.maximum(first, MARGIN).tolist(), np.minimum(stop, end).tolist())
    found = [
        Found(r[a:b], confidence[a:b], own[c:d])
        for own, a, b, c, d in zip(usable, bounds, bounds[1:], *spans, strict=False)
    ]
    return zip(numbers, found, is_final.tolist(), strict=True)


def _without_gaps(batch: Batch) -> np.ndarray:
    if not batch.missing:
        return batch.output.usable.copy()
    leads, slots, per_slot = batch.shape
    lacking = np.zeros((len(batch.pieces), leads, slots), bool)
    for (row, lead), missing in batch.missing.items():
        lacking[row, lead] = missing.reshape(slots, per_slot).mean(axis=1) > _MAX_MISSING
    return batch.output.usable & ~lacking.all(axis=1)
