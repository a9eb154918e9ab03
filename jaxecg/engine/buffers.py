"""Host memory for one batch of tiles, reused because fresh pages cost more than the copy."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from jaxtyping import Float, Int, Shaped

from jaxecg.engine.decoding import Stored
from jaxecg.engine.tiling import Pieces, Trace
from jaxecg.engine.traces import Slab, Traces

# The CPU back end uses memory in place if it is aligned like this.
_ALIGNMENT = 64
#: Reading so many samples between two excerpts costs less than a second call.
_NEAR = 2048
_NEXT_ROW = np.array([[1], [0], [0], [0]])

PerRow = Int[np.ndarray, " _"]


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
        self._in_rows = np.arange(0, self.samples.size, width, dtype=np.int32).reshape(rows, leads)
        #: Where each lead of each tile begins among all samples.
        self._starts = self._in_rows.copy()
        self._sheet = np.empty(0, dtype)

    def clear(self) -> None:
        """Rows that are not filled again are empty."""
        self.span[:], self._starts[:] = 0, self._in_rows

    def fill(self, rows: slice, traces: Traces, pieces: Pieces) -> None:
        """Copy the pieces' samples. Integers stay as they are. Floats lose their offset here, since
        a device has no float64, and their edge values are held beyond a trace's ends.
        """
        kind, member, start, length = traces.places.only(pieces.trace)
        begins = np.maximum(-pieces.origin, 0)
        ends = np.minimum(length - pieces.origin, self.samples.shape[2])
        firsts, (slabs, others) = start + pieces.origin + begins, _by_slab(traces, kind)
        at = np.arange(rows.start, rows.stop)
        for slab, own in slabs:
            self._fill_as_stored(at[own], slab, member[own], firsts[own], begins[own], ends[own])
        if singles := [traces.kinds[k] for k in kind[others].tolist()]:
            self._fill_each(np.array([at, firsts, begins, ends])[:, others], singles)
        self._note_codes(rows, traces, kind)
        self.span[rows, :, 0], self.span[rows, :, 1] = begins[:, None], ends[:, None]

    def _fill_as_stored(
        self,
        rows: PerRow,
        slab: Slab,
        members: PerRow,
        firsts: PerRow,
        begins: PerRow,
        ends: PerRow,
    ) -> None:
        """Leads that are adjacent in a shard stay so, and the device cuts them into tiles."""
        leads, counts = self.samples.shape[1], ends - begins
        follows = slab.are_adjacent(members, firsts, counts)
        follows[1:, 0] &= np.diff(rows) == 1
        each = counts.repeat(leads)
        before, first = each.cumsum() - each, np.flatnonzero(~follows)
        usual = (self._in_rows[rows] + begins[:, None]).ravel()
        places = before + (usual - before)[first].repeat(np.diff(first, append=len(each)))
        places = places.reshape(-1, leads)
        slab.read_into(self.samples.reshape(-1), places, members, firsts, counts)
        self._starts[rows] = places - begins[:, None]

    def _fill_each(self, places: Int[np.ndarray, "4 rows"], traces: Sequence[Trace]) -> None:
        """`places` has each one's row, its first sample, and its span in the row."""
        # Tiles of equal places, as short records mostly have, share all work but the copy itself.
        (changes,) = (places[:, 1:] - places[:, :-1] != _NEXT_ROW).any(axis=0).nonzero()
        has_codes = traces[0].codes is not None
        with np.errstate(all="ignore"):
            for first, stop in pairwise([0, *(changes + 1).tolist(), len(traces)]):
                at, start, begin, end = places[:, first].tolist()
                alike = self.samples[at : at + stop - first]
                span = slice(start, start + end - begin)
                for row, trace in zip(alike[..., begin:end], traces[first:stop], strict=True):
                    copy_leads(trace.samples[span], None if has_codes else trace.offset, row)
                if not has_codes:
                    hold_ends(alike, begin, end)

    def _note_codes(self, rows: slice, traces: Traces, kind: PerRow) -> None:
        if traces.kinds[kind[0]].codes:
            used, number = np.unique(kind, return_inverse=True)
            codes = (traces.kinds[k].codes for k in used.tolist())
            self.codes[rows] = np.array([own.table for own in codes if own])[number]

    def fill_excerpts(self, traces: Traces, trace: PerRow, origin: PerRow) -> None:
        """`fill` for the first rows, sorted by trace and origin. Neighbours are read together."""
        (_, leads, width), count = self.samples.shape, len(trace)
        is_far = np.diff(origin, prepend=0) > width + _NEAR
        begins = np.flatnonzero((np.diff(trace, prepend=-1) != 0) | is_far)
        if len(begins) == count:
            return self.fill(slice(0, count), traces, Pieces(trace, origin, 0 * trace, 0 * trace))
        counts = np.diff(begins, append=count)
        kind, member, start, lengths = traces.places.only(trace[begins])
        first, stop = origin[begins], origin[begins + counts - 1] + width
        # The stretches lie end to end, each with its trace's first sample at its `place`.
        place = np.cumsum(stop - first) - stop
        total, begin, end = place[-1] + stop[-1], first.clip(0), np.minimum(stop, lengths)
        if len(self._sheet) < leads * total:
            self._sheet = np.empty(2 * leads * total, self.samples.dtype)
        sheet, in_leads = (
            self._sheet[: leads * total].reshape(leads, total),
            np.arange(leads) * total,
        )
        slabs, others = _by_slab(traces, kind)
        for slab, own in slabs:
            at = (place + begin)[own, None] + in_leads
            slab.read_into(self._sheet, at, member[own], (start + begin)[own], (end - begin)[own])
        spans = np.stack([kind, start, place, first, stop, begin, end], axis=1)[others]
        with np.errstate(all="ignore"):
            for k, skip, at, a, b, low, high in spans.tolist():
                x, target = traces.kinds[k], sheet[:, at + low : at + high]
                copy_leads(
                    x.samples[skip + low : skip + high], None if x.codes else x.offset, target
                )
                if not x.codes:
                    hold_ends(sheet[:, at + a : at + b], low - a, high - a)
        # As one item each, the excerpts are copied several times as fast.
        item, size = f"V{width * sheet.itemsize}", sheet.itemsize
        every: np.ndarray = np.ndarray(sheet.size - width + 1, item, sheet, strides=size)
        starts = (origin + place.repeat(counts))[:, None] + in_leads
        self.samples.view(item)[:count, :, 0] = every[starts]
        self.span[:count, :, 0] = np.maximum(-origin, 0)[:, None]
        self.span[:count, :, 1] = np.minimum(lengths.repeat(counts) - origin, width)[:, None]
        return self._note_codes(slice(count), traces, kind.repeat(counts))

    def stored(self) -> Stored:
        if self.samples.dtype.kind == "f":
            self.samples[self.span[:, 0, 1] == 0] = 0
        rows = (x.reshape(-1, x.shape[2]) for x in (self.samples, self.span, self.codes))
        is_in_rows = (self._starts == self._in_rows).all()
        return Stored._make((*rows, None if is_in_rows else self._starts.ravel()))


def _by_slab(traces: Traces, kind: PerRow) -> tuple[list[tuple[Slab, PerRow]], Any]:
    """Each slab that occurs, with its rows; and an index of the other rows."""
    if not traces.slabs:
        return [], slice(None)
    is_slab = np.isin(kind, traces.slabs)
    slabs = [(traces.kinds[k].samples, np.flatnonzero(kind == k)) for k in np.unique(kind[is_slab])]
    return slabs, ~is_slab
