"""Host memory for one batch of tiles, reused because fresh pages cost more than the copy."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from jaxtyping import Float, Int, Shaped

from jaxecg.engine.decoding import Stored
from jaxecg.engine.tiling import Pieces, Waveform
from jaxecg.engine.waveforms import Slab, Waveforms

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
    """Repeats the first and the last value from `begin` to `end` before and after those."""
    samples[..., :begin] = samples[..., begin, None]
    samples[..., end:] = samples[..., end - 1, None]


class Buffer:
    """Host memory for one batch. Several threads may fill it at once, each its own rows."""

    def __init__(self, rows: int, leads: int, width: int, dtype: np.dtype) -> None:
        self.samples = _aligned((rows, leads, width), dtype)
        self.span = np.zeros((rows, leads, 2), np.int32)
        self.codes = np.zeros((rows, leads, 4), np.int32)
        self._in_rows = np.arange(0, self.samples.size, width, dtype=np.int32).reshape(rows, leads)
        #: Where each lead of each tile begins among all samples.
        self._starts = self._in_rows.copy()
        self._sheet = np.empty(0, dtype)

    def clear(self) -> None:
        """Marks all rows as empty, until they are filled again."""
        self.span[:], self._starts[:] = 0, self._in_rows

    def fill(self, rows: slice, waveforms: Waveforms, pieces: Pieces) -> None:
        """Copies the pieces' samples.

        Integers stay as they are. Floats lose their offset here, since a device has no float64, and
        their edge values are held beyond a waveform's ends.
        """
        kind, slab_row, start, length = waveforms.places.only(pieces.waveform)
        begins = np.maximum(-pieces.origin, 0)
        ends = np.minimum(length - pieces.origin, self.samples.shape[2])
        firsts, (slabs, others) = start + pieces.origin + begins, _by_slab(waveforms, kind)
        at = np.arange(rows.start, rows.stop)
        for slab, selected in slabs:
            self._fill_as_stored(
                at[selected],
                slab,
                slab_row[selected],
                firsts[selected],
                begins[selected],
                ends[selected],
            )
        if singles := [waveforms.kinds[k] for k in kind[others].tolist()]:
            self._fill_each(np.array([at, firsts, begins, ends])[:, others], singles)
        self._note_codes(rows, waveforms, kind)
        self.span[rows, :, 0], self.span[rows, :, 1] = begins[:, None], ends[:, None]

    def _fill_as_stored(
        self,
        rows: PerRow,
        slab: Slab,
        slab_rows: PerRow,
        firsts: PerRow,
        begins: PerRow,
        ends: PerRow,
    ) -> None:
        """Copies a slab's samples as they are stored.

        Leads that are adjacent in a shard stay so, and the device cuts them into tiles.
        """
        leads, counts = self.samples.shape[1], ends - begins
        follows = slab.are_adjacent(slab_rows, firsts, counts)
        follows[1:, 0] &= np.diff(rows) == 1
        each = counts.repeat(leads)
        before, first = each.cumsum() - each, np.flatnonzero(~follows)
        usual = (self._in_rows[rows] + begins[:, None]).ravel()
        places = before + (usual - before)[first].repeat(np.diff(first, append=len(each)))
        places = places.reshape(-1, leads)
        slab.read_into(self.samples.reshape(-1), places, slab_rows, firsts, counts)
        self._starts[rows] = places - begins[:, None]

    def _fill_each(self, places: Int[np.ndarray, "4 rows"], waveforms: Sequence[Waveform]) -> None:
        """Copies waveforms one by one.

        `places` has each one's row, its first sample, and its span in the row.
        """
        # Tiles of equal places, as short records mostly have, share all work but the copy itself.
        (changes,) = (places[:, 1:] - places[:, :-1] != _NEXT_ROW).any(axis=0).nonzero()
        has_codes = waveforms[0].codes is not None
        with np.errstate(all="ignore"):
            for first, stop in pairwise([0, *(changes + 1).tolist(), len(waveforms)]):
                at, start, begin, end = places[:, first].tolist()
                alike = self.samples[at : at + stop - first]
                span = slice(start, start + end - begin)
                for row, waveform in zip(alike[..., begin:end], waveforms[first:stop], strict=True):
                    copy_leads(waveform.samples[span], None if has_codes else waveform.offset, row)
                if not has_codes:
                    hold_ends(alike, begin, end)

    def _note_codes(self, rows: slice, waveforms: Waveforms, kind: PerRow) -> None:
        if waveforms.kinds[kind[0]].codes:
            used, number = np.unique(kind, return_inverse=True)
            codes = (waveforms.kinds[k].codes for k in used.tolist())
            self.codes[rows] = np.array([code.table for code in codes if code])[number]

    def fill_excerpts(self, waveforms: Waveforms, waveform: PerRow, origin: PerRow) -> None:
        """`fill` for the first rows, sorted by waveform and origin.

        Adjacent ones are read together.
        """
        (_, leads, width), count = self.samples.shape, len(waveform)
        is_far = np.diff(origin, prepend=0) > width + _NEAR
        begins = np.flatnonzero((np.diff(waveform, prepend=-1) != 0) | is_far)
        if len(begins) == count:
            return self.fill(
                slice(0, count), waveforms, Pieces(waveform, origin, 0 * waveform, 0 * waveform)
            )
        counts = np.diff(begins, append=count)
        kind, slab_row, start, lengths = waveforms.places.only(waveform[begins])
        first, stop = origin[begins], origin[begins + counts - 1] + width
        # The stretches lie end to end, each with its waveform's first sample at its `place`.
        place = np.cumsum(stop - first) - stop
        total, begin, end = place[-1] + stop[-1], first.clip(0), np.minimum(stop, lengths)
        if len(self._sheet) < leads * total:
            self._sheet = np.empty(2 * leads * total, self.samples.dtype)
        sheet, in_leads = (
            self._sheet[: leads * total].reshape(leads, total),
            np.arange(leads) * total,
        )
        slabs, others = _by_slab(waveforms, kind)
        for slab, selected in slabs:
            at = (place + begin)[selected, None] + in_leads
            slab.read_into(
                self._sheet,
                at,
                slab_row[selected],
                (start + begin)[selected],
                (end - begin)[selected],
            )
        spans = np.stack([kind, start, place, first, stop, begin, end], axis=1)[others]
        with np.errstate(all="ignore"):
            for k, skip, at, a, b, low, high in spans.tolist():
                x, target = waveforms.kinds[k], sheet[:, at + low : at + high]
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
        return self._note_codes(slice(count), waveforms, kind.repeat(counts))

    def stored(self) -> Stored:
        if self.samples.dtype.kind == "f":
            self.samples[self.span[:, 0, 1] == 0] = 0
        rows = (x.reshape(-1, x.shape[2]) for x in (self.samples, self.span, self.codes))
        is_in_rows = (self._starts == self._in_rows).all()
        return Stored._make((*rows, None if is_in_rows else self._starts.ravel()))


def _by_slab(waveforms: Waveforms, kind: PerRow) -> tuple[list[tuple[Slab, PerRow]], Any]:
    """Each slab that occurs, with its rows; and an index of the other rows."""
    if not waveforms.slabs:
        return [], slice(None)
    is_slab = np.isin(kind, waveforms.slabs)
    slabs = [
        (waveforms.kinds[k].samples, np.flatnonzero(kind == k)) for k in np.unique(kind[is_slab])
    ]
    return slabs, ~is_slab
