"""Host memory for one batch of tiles, reused because fresh pages cost more than the copy."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from jaxtyping import Float, Int, Shaped

from jaxecg.engine.decoding import Stored
from jaxecg.engine.tiling import Pieces, Trace

# The CPU back end uses memory in place if it is aligned like this.
_ALIGNMENT = 64
#: Reading so many samples between two excerpts costs less than a second call.
_NEAR = 2048


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> Shaped[np.ndarray, "..."]:
    size = dtype.itemsize * math.prod(shape)
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    skip = -raw.ctypes.data % _ALIGNMENT
    return raw[skip : skip + size].view(dtype).reshape(shape)


def copy_leads(
    source: Any, offset: Float[np.ndarray, " leads"] | None, target: Shaped[np.ndarray, "leads n"]
) -> None:
    if isinstance(source, list):
        for k, lead in enumerate(source):
            copy_leads(lead, None if offset is None else offset[k : k + 1], target[k : k + 1])
    elif offset is None:
        target[:] = source.T
    else:
        np.subtract(source.T, offset[:, None], target, casting="unsafe")


def hold_ends(samples: Shaped[np.ndarray, "... n"], begin: int, end: int) -> None:
    """The first and the last value from `begin` to `end` also stand before and after those."""
    samples[..., :begin] = samples[..., begin, None]
    samples[..., end:] = samples[..., end - 1, None]


class Buffer:
    """Several threads may fill it at once, each its own rows."""

    def __init__(self, rows: int, leads: int, width: int, dtype: np.dtype) -> None:
        self.samples = _aligned((rows, leads, width), dtype)
        self.span = np.zeros((rows, leads, 2), np.int32)
        self.codes = np.zeros((rows, leads, 4), np.int32)
        self._sheet = np.empty(0, dtype)

    def clear(self) -> None:
        """Rows that are not filled again are empty."""
        self.span[:] = 0

    def fill(self, rows: slice, traces: Sequence[Trace], pieces: Pieces) -> None:
        """Copy the pieces' samples. Integers stay as they are. Floats lose their offset here, since
        a device has no float64, and their edge values are held beyond a trace's ends.
        """
        own = [traces[number] for number in pieces.trace.tolist()]
        lengths = np.array([trace.length for trace in own])
        begins = np.maximum(-pieces.origin, 0)
        ends = np.minimum(lengths - pieces.origin, self.samples.shape[2])
        places = np.stack([pieces.origin, begins, ends])
        # Tiles of equal places, as short records mostly have, share all work but the copy itself.
        firsts = np.flatnonzero(np.diff(places, prepend=-1).any(axis=0)).tolist()
        target, has_codes = self.samples[rows], own[0].codes is not None
        with np.errstate(all="ignore"):
            for first, stop in pairwise([*firsts, len(own)]):
                origin, begin, end = places[:, first].tolist()
                alike, span = target[first:stop], slice(origin + begin, origin + end)
                for row, trace in zip(alike[..., begin:end], own[first:stop], strict=True):
                    copy_leads(trace.samples[span], None if has_codes else trace.offset, row)
                if not has_codes:
                    hold_ends(alike, begin, end)
        if has_codes:
            self.codes[rows] = [trace.codes.table for trace in own if trace.codes]
        self.span[rows, :, 0], self.span[rows, :, 1] = begins[:, None], ends[:, None]

    def fill_excerpts(
        self, traces: Sequence[Trace], trace: Int[np.ndarray, " k"], origin: Int[np.ndarray, " k"]
    ) -> None:
        """`fill` for the first rows, sorted by trace and origin. Neighbours are read together."""
        (_, leads, width), count = self.samples.shape, len(trace)
        is_far = np.diff(origin, prepend=0) > width + _NEAR
        begins = np.flatnonzero((np.diff(trace, prepend=-1) != 0) | is_far)
        if len(begins) == count:
            return self.fill(slice(count), traces, Pieces(trace, origin, 0 * trace, 0 * trace))
        counts, own = np.diff(begins, append=count), [traces[k] for k in trace[begins].tolist()]
        first, stop = origin[begins], origin[begins + counts - 1] + width
        place, lengths = np.cumsum(stop - first) - stop, np.array([x.length for x in own])
        # The stretches lie end to end, each with its trace's first sample at its `place`.
        total = place[-1] + stop[-1]
        if len(self._sheet) < leads * total:
            self._sheet = np.empty(2 * leads * total, self.samples.dtype)
        sheet = self._sheet[: leads * total].reshape(leads, total)
        spans = np.stack([place, first, stop, first.clip(0), np.minimum(stop, lengths)], axis=1)
        with np.errstate(all="ignore"):
            for x, (at, a, b, begin, end) in zip(own, spans.tolist(), strict=True):
                target = sheet[:, at + begin : at + end]
                copy_leads(x.samples[begin:end], None if x.codes else x.offset, target)
                if not x.codes:
                    hold_ends(sheet[:, at + a : at + b], begin - a, end - a)
        # As one item each, the excerpts are copied several times as fast.
        item, size = f"V{width * sheet.itemsize}", sheet.itemsize
        every: np.ndarray = np.ndarray(sheet.size - width + 1, item, sheet, strides=size)
        starts = (origin + place.repeat(counts))[:, None] + np.arange(leads) * total
        self.samples.view(item)[:count, :, 0] = every[starts]
        self.span[:count, :, 0] = np.maximum(-origin, 0)[:, None]
        self.span[:count, :, 1] = np.minimum(lengths.repeat(counts) - origin, width)[:, None]
        if own[0].codes:
            self.codes[:count] = np.repeat([x.codes.table for x in own if x.codes], counts, axis=0)
        return None

    def stored(self) -> Stored:
        if self.samples.dtype.kind == "f":
            self.samples[self.span[:, 0, 1] == 0] = 0
        return Stored(*(x.reshape(-1, x.shape[2]) for x in (self.samples, self.span, self.codes)))
