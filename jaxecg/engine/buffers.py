"""Host memory for one batch of tiles, reused because fresh pages cost more than the copy."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from jaxecg.arithmetic import ceil_div
from jaxecg.engine.tiling import Piece, Shape, Trace
from jaxecg.slots import LARGEST_SAMPLE, NO_BEAT

# The CPU back end uses memory in place if it is aligned like this.
_ALIGNMENT = 64


def _aligned(shape: tuple[int, ...]) -> Float[np.ndarray, "..."]:
    size = 4 * int(np.prod(shape))
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    skip = -raw.ctypes.data % _ALIGNMENT
    return raw[skip : skip + size].view(np.float32).reshape(shape)


class Buffer:
    def __init__(self, shape: Shape, rows: int) -> None:
        self.shape = shape
        self.samples = _aligned((rows, shape.leads, shape.slots * shape.per_slot))
        self.recorded: Bool[np.ndarray, "rows leads slots"] = np.zeros(
            (rows, shape.leads, shape.slots), bool
        )
        # The samples that each row's `recorded` stands for; mostly those of the batch before.
        self._spans: list[tuple[int, int] | None] = [None] * rows

    def fill(self, traces: Sequence[Trace], pieces: Sequence[Piece]) -> None:
        """Copy each piece into a row. Beyond a trace's ends, its edge values are held."""
        width, single = self.samples.shape[2], self.shape.leads == 1
        rows = self.samples[:, 0] if single else self.samples.transpose(0, 2, 1)
        per_slot, spans = self.shape.per_slot, self._spans
        with np.errstate(all="ignore"):
            for number, (index, origin, _, _) in enumerate(pieces):
                samples, length, _, _, offset, _ = traces[index]
                begin = -origin if origin < 0 else 0
                end = width if length - origin > width else length - origin
                row, source = rows[number], samples[origin + begin : origin + end]
                if single and not offset:
                    row[begin:end] = source
                else:
                    np.subtract(source, offset, row[begin:end], casting="unsafe")
                row[:begin] = row[begin]
                row[end:] = row[end - 1]
                if spans[number] != (begin, end):
                    spans[number] = (begin, end)
                    self.recorded[number] = False
                    self.recorded[number, :, begin // per_slot : ceil_div(end, per_slot)] = True
        for number in range(len(pieces), len(rows)):
            self.replace(number, slice(None), 0, False)

    def replace(self, row: int, lead: int | slice, samples: ArrayLike, recorded: ArrayLike) -> None:
        self.samples[row, lead], self.recorded[row, lead] = samples, recorded
        self._spans[row] = None

    def rows_with_gaps(self) -> Int[np.ndarray, "found 2"]:
        """The row and lead of each tile that has missing samples."""
        with np.errstate(all="ignore"):
            if np.vdot(self.samples, self.samples) < LARGEST_SAMPLE**2 / 2:
                return np.empty((0, 2), int)
        return np.argwhere(~(np.abs(self.samples).max(axis=2) < LARGEST_SAMPLE))

    def anchors(
        self, traces: Sequence[Trace], pieces: Sequence[Piece]
    ) -> Int[np.ndarray, "rows slots"]:
        """The traces' anchors as a position per slot."""
        table = np.full((len(self.samples), self.shape.slots), NO_BEAT, np.int32)
        for row, piece in zip(table, pieces, strict=False):
            anchors = traces[piece.trace].anchors
            if anchors is not None:
                first, stop = anchors.searchsorted(
                    (piece.origin, piece.origin + self.samples.shape[2])
                )
                inside = anchors[first:stop] - piece.origin
                row[inside // self.shape.per_slot] = inside
        return table
