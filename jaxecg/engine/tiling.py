"""Waveforms, and the overlapping tiles of a few fixed shapes that they are cut into."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

#: Slots in a tile: room for 10 s, 30 s, 1 min, 3 min and 10 min.
TILE_SLOTS = (64, 192, 384, 1280, 3584)
#: A record that fits one of these is a strip, whose beats are settled on the device.
STRIP_SLOTS = TILE_SLOTS[:2]
#: For methods that take a tile for a whole record. The largest holds the papers' 30 minutes.
WHOLE_SLOTS = (*TILE_SLOTS, 10_752)
#: Slots at each end of a tile that only give context. No method looks farther.
HALO = 128
#: Smaller tiles would be mostly halo, so they only take whole records.
SMALLEST_CUT = 1280
#: What is sent of a waveform that has no codes.
FLOATS = np.dtype(np.float32)


class Codes(NamedTuple):
    """What stored integers mean. With these, they go to a device as they are."""

    dtype: np.dtype
    #: For each lead: its sign, its offset, whether a value marks gaps, and which.
    table: Int[np.ndarray, "leads 4"]


class Waveform(NamedTuple):
    """One signal, as the engine reads it."""

    #: An array of (samples,) or (samples, leads); something that reads such slices, or lists of
    #: them with an array for each lead; or a `Slab` of many waveforms.
    samples: Any
    length: int
    leads: int
    per_slot: int
    #: Subtracted before the samples are rounded to float32.
    offset: Float[np.ndarray, " leads"] | None = None
    #: None if the samples are physical values, with NaN in gaps.
    codes: Codes | None = None


class Shape(NamedTuple):
    """What the tiles of a batch have in common."""

    leads: int
    slots: int
    per_slot: int
    dtype: np.dtype

    @property
    def lead_slots(self) -> int:
        return self.leads * self.slots


class Pieces(NamedTuple):
    """The places of tiles in their waveforms."""

    waveform: Int[np.ndarray, " tiles"]
    #: The waveform's sample at which the tile begins; negative in the first margin.
    origin: Int[np.ndarray, " tiles"]
    #: The tile's slots that it owns. The others are context, and belong to its neighbours.
    first_slot: Int[np.ndarray, " tiles"]
    stop_slot: Int[np.ndarray, " tiles"]

    @property
    def tiles(self) -> int:
        return len(self.waveform)

    def only(self, rows: slice | Int[np.ndarray, " chosen"]) -> "Pieces":
        return Pieces(*(column[rows] for column in self))


def codes_of(
    dtype: np.dtype, signs: Sequence[int], offsets: Sequence[float], gaps: Sequence[int | None]
) -> Codes | None:
    """The `Codes` of a stored type.

    None for a type that int32 cannot hold. A sample's value is sign * stored - offset.
    """
    if dtype.kind not in "iu" or not np.can_cast(dtype, np.int32):
        return None
    limits, table = np.iinfo(dtype), []
    for sign, offset, gap in zip(signs, offsets, gaps, strict=True):
        can_occur = gap is not None and limits.min <= gap <= limits.max
        table.append((sign, sign * int(offset), can_occur, gap if can_occur else 0))
    return Codes(dtype.newbyteorder("="), np.array(table, np.int32))
