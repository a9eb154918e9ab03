"""A batch of tiles, whose rows may belong to several units of work."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from queue import SimpleQueue
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Int

from jaxecg.engine.buffers import Buffer
from jaxecg.engine.decoding import Stored
from jaxecg.engine.feeder import Call, Feeder
from jaxecg.engine.kernel import Kernel, Result
from jaxecg.engine.tiling import Shape
from jaxecg.slots import NO_BEAT


class Request(NamedTuple):
    kernel: Kernel
    anchors: Int[np.ndarray, "tiles slots"] | None
    #: For each of the kernel's steps: arrays with a row for each tile.
    inputs: Sequence[Any]
    #: Gets the share, with its `Result` or an exception.
    replies: "SimpleQueue[tuple[Share, Any]]"


@dataclass(eq=False)
class Share:
    """One unit's rows of a batch."""

    batch: "Batch"
    rows: slice
    #: What its owner waits for.
    request: Request | None = None


class Batch:
    def __init__(self, shape: Shape, slots: int, buffer: Buffer, kept: bool, number: int) -> None:
        self.shape, self.slots, self.number = shape, slots, number
        self.rows, self.bytes = len(buffer.samples), buffer.samples.nbytes
        #: It stays on its device for later kernels, until all its shares are given up.
        self.kept = kept
        self.used = 0
        self.shares: list[Share] = []
        self.buffer: Buffer | None = buffer
        self.feeder: Feeder | None = None
        self._sent: Stored | None = None

    def add_share(self, tiles: int) -> Share:
        """Reserves rows for as many of the tiles as there is room for."""
        first, self.used = self.used, min(self.used + tiles, self.rows)
        self.shares.append(share := Share(self, slice(first, self.used)))
        return share

    def release(self) -> Buffer | None:
        """Frees its memory on the device, and returns the buffer if that can be used again."""
        buffer, self.buffer, self._sent = self.buffer, None, None
        return buffer

    def compute(
        self, kernel: Kernel, asked: Sequence[tuple[slice, Request]], call_rows: int
    ) -> list[Result]:
        """The result for each of these rows. The samples are sent only the first time."""
        assert self.feeder
        if self._sent is None:
            assert self.buffer
            self._sent = self.feeder.send(self.buffer.stored())
            if self.kept:
                self.buffer = None
        each = self.shape.leads if kernel.each_lead else 1
        spans = [slice(rows.start * each, rows.stop * each) for rows, _ in asked]
        anchors = None
        if asked[0][1].anchors is not None:
            anchors = np.full((self.rows * each, self.shape.slots), NO_BEAT, np.int32)
            for span, (_, request) in zip(spans, asked, strict=True):
                anchors[span] = np.repeat(np.asarray(request.anchors), each, axis=0)
        inputs: Any = ()
        if kernel.steps:
            inputs = jax.tree.map(partial(_spread, spans, self.rows), *(x.inputs for _, x in asked))
        calls = [
            Call(kernel, self.shape, first, call_rows, *_rows_of(first, call_rows, anchors, inputs))
            for first in _firsts(spans, call_rows, self.rows * each)
        ]
        results = self.feeder.apply(self._sent, calls)
        whole = _joined(calls, results, self.rows * each)
        return [whole.only(span) for span in spans]


def _spread(spans: Sequence[slice], rows: int, *parts: np.ndarray) -> np.ndarray:
    whole = np.zeros((rows, *parts[0].shape[1:]), parts[0].dtype)
    for span, part in zip(spans, parts, strict=True):
        whole[span] = part
    return whole


def _rows_of(first: int, rows: int, *arrays: Any) -> Any:
    return jax.tree.map(lambda x: x[first : first + rows], arrays)


def _firsts(spans: Sequence[slice], call_rows: int, rows: int) -> Iterator[int]:
    """The first row of each call that covers the spans.

    The last call may overlap the one before.
    """
    done = 0
    for span in spans:
        for first in range(max(span.start, done), span.stop, call_rows):
            yield min(first, rows - call_rows)
            done = first + call_rows


def _joined(calls: Sequence[Call], results: Sequence[Result], rows: int) -> Result:
    if len(calls) == 1 and calls[0].first == 0:
        return results[0]

    def join(*parts: np.ndarray | None) -> np.ndarray | None:
        whole = None
        for call, part in zip(calls, parts, strict=True):
            if part is not None:
                whole = np.zeros((rows, *part.shape[1:]), part.dtype) if whole is None else whole
                whole[call.first : call.first + call.rows] = part
        return whole

    outputs, missing, _ = zip(*results, strict=True)
    return Result(jax.tree.map(join, *outputs), join(*missing))
