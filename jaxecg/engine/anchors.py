"""Given positions in waveforms, for a kernel that works around them."""

import numpy as np
from jaxtyping import Int

from jaxecg.engine.tiling import Pieces, Shape
from jaxecg.slots import NO_BEAT

PerTile = Int[np.ndarray, " tiles"]


def ranges(
    first: PerTile, counts: PerTile
) -> tuple[Int[np.ndarray, " all"], Int[np.ndarray, " all"]]:
    """`counts` numbers from each `first` on, range after range; and the range index of each."""
    owner = np.arange(len(counts)).repeat(counts)
    return np.arange(len(owner)) + (first - counts.cumsum() + counts)[owner], owner


class Anchors:
    def __init__(
        self,
        positions: Int[np.ndarray, " anchors"],
        counts: Int[np.ndarray, " waveforms"],
        lengths: Int[np.ndarray, " waveforms"],
    ) -> None:
        """The positions ascend in each waveform, one waveform after the other."""
        self.positions, self.counts, self._lengths = positions, counts, lengths
        # With the waveforms laid end to end, one search serves all tiles.
        self._starts = np.cumsum(lengths) - lengths
        self._keys = positions + np.repeat(self._starts, counts)

    def numbers(
        self, pieces: Pieces, first_slot: PerTile | int, stop_slot: PerTile | int, per_slot: int
    ) -> tuple[PerTile, PerTile]:
        """The first anchor in these slots of each tile, and the first after them."""
        start, length = self._starts[pieces.waveform], self._lengths[pieces.waveform]
        begin, end = (
            self._keys.searchsorted(start + (pieces.origin + slot * per_slot).clip(0, length))
            for slot in (first_slot, stop_slot)
        )
        return begin, end

    def within(
        self, pieces: Pieces, first_slot: PerTile | int, stop_slot: PerTile | int, per_slot: int
    ) -> tuple[Int[np.ndarray, " found"], Int[np.ndarray, " found"], Int[np.ndarray, " found"]]:
        """The anchors in these slots of the tiles: their numbers, tiles and samples of those."""
        begin, end = self.numbers(pieces, first_slot, stop_slot, per_slot)
        number, tile = ranges(begin, end - begin)
        return number, tile, self.positions[number] - pieces.origin[tile]

    def table(self, pieces: Pieces, shape: Shape) -> Int[np.ndarray, "tiles slots"]:
        """The anchor's position in each slot of each tile.

        Of several in one slot, the last counts.
        """
        _, tile, position = self.within(pieces, 0, shape.slots, shape.per_slot)
        table = np.full((pieces.tiles, shape.slots), NO_BEAT, np.int32)
        table[tile, position // shape.per_slot] = position
        return table
