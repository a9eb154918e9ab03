"""Detection over many traces: stitching the marks of tiles into each trace's beats."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxecg.engine.devices import within_memory
from jaxecg.engine.kernels import beat_kernel
from jaxecg.engine.options import Options
from jaxecg.engine.stream import Batch, stream
from jaxecg.engine.tiling import Trace
from jaxecg.slots import MARGIN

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


def find_beats(traces: Sequence[Trace], method: str, options: Options) -> list[Found]:
    """A trace without any usable slot has no beats."""
    kernel = beat_kernel(method, options.weights)

    def work(options: Options) -> list[Found]:
        parts: list[list[Found]] = [[] for _ in traces]
        has_ecg = [False] * len(traces)
        for batch in stream(kernel, traces, options):
            _collect(batch, traces, parts, has_ecg)
        return list(map(_join, parts, has_ecg))

    return within_memory(work, options)


def _collect(
    batch: Batch, traces: Sequence[Trace], parts: list[list[Found]], has_ecg: list[bool]
) -> None:
    marks, (_, slots, per_slot) = batch.output, batch.shape
    usable = batch.owned(_without_gaps(batch))
    chosen = np.flatnonzero(batch.owned(marks.position >= 0))
    bounds = chosen.searchsorted(np.arange(len(batch.pieces) + 1) * slots)
    ends = [(piece.origin, traces[piece.trace].length - 1) for piece in batch.pieces]
    origin, last = np.repeat(np.array(ends).T, np.diff(bounds), axis=1)
    r = np.minimum(np.maximum(marks.position.take(chosen) + origin, 0), last)
    confidence = marks.confidence.take(chosen)
    edges, any_usable = bounds.tolist(), np.asarray(usable.any(axis=1)).tolist()
    for row, (trace, start, first, stop) in enumerate(batch.pieces):
        own = slice(edges[row], edges[row + 1])
        inside = usable[row, first or MARGIN : min(stop, (ends[row][1] - start) // per_slot + 1)]
        parts[trace].append(Found(r[own], confidence[own], inside))
        has_ecg[trace] |= any_usable[row]


def _without_gaps(batch: Batch) -> np.ndarray:
    if not batch.missing:
        return batch.output.usable.copy()
    leads, slots, per_slot = batch.shape
    lacking = np.zeros((len(batch.pieces), leads, slots), bool)
    for (row, lead), missing in batch.missing.items():
        lacking[row, lead] = missing.reshape(slots, per_slot).mean(axis=1) > _MAX_MISSING
    return batch.output.usable & ~lacking.all(axis=1)


def _join(parts: list[Found], has_ecg: bool) -> Found:
    if has_ecg:
        return (
            parts[0] if len(parts) == 1 else Found(*map(np.concatenate, zip(*parts, strict=True)))
        )
    slots = sum(len(part.usable) for part in parts)
    return Found(np.empty(0, np.int64), np.empty(0, np.float32), np.zeros(slots, bool))
