"""A shard's samples of one type, which are checked as they are read."""

import os
from typing import Any

import numpy as np
from jaxtyping import Int, Shaped, UInt
from xxhash import xxh3_64_intdigest as digest

from jaxecg.arithmetic import ceil_div
from jaxecg.errors import JaxEcgError
from jaxecg.io.hdf5 import read_whole
from jaxecg.io.storage.blobs import Blob

#: Samples under one checksum.
BLOCK = 1 << 14
#: A channel of up to so many samples has a checksum of its own too, so that it can be read alone.
SHORT_CHANNEL = 2 * BLOCK
#: Blocks that are read at once. They fit a core's cache.
_AT_ONCE = 12
_CACHE_LINE = 64

PerStretch = Int[np.ndarray, " stretches"]


def checksums(samples: np.ndarray) -> list[int]:
    view = samples.data
    return [digest(view[start : start + BLOCK]) for start in range(0, len(samples), BLOCK)]


def corrupt(cause: str) -> JaxEcgError:
    return JaxEcgError(f"this shard is corrupt ({cause}); delete it and repeat jaxecg pack")


class Samples:
    def __init__(self, file: Any, blob: Blob, dtype: str) -> None:
        self._blob, self._dataset = blob, file[f"samples/{dtype}"]
        self._sums = read_whole(file[f"checksums/{dtype}"]).tolist()
        self._dtype, self._length = self._dataset.dtype, len(self._dataset)
        # h5py lets one thread read at a time, so plain samples are read from its file directly.
        self._offset = None if file.userblock_size else self._dataset.id.get_offset()
        has_handle = hasattr(os, "preadv") and file.driver == "sec2" and self._offset is not None
        self._handle = file.id.get_vfd_handle() if has_handle else None
        # The blocks that were read last, in which the next short lead often lies too.
        self._first, self._blocks = 0, np.empty(0, self._dtype)
        self._stop = -1

    def read(self, start: int, stop: int) -> Shaped[np.ndarray, " n"]:
        if not self._first <= start <= stop <= self._first + len(self._blocks):
            first, last = start // BLOCK, ceil_div(stop, BLOCK)
            # Short records that follow one another would each read again the block they share.
            goes_on = start == self._stop and stop - start < _AT_ONCE * BLOCK // 2
            if not (goes_on and self._load(first, first + _AT_ONCE)) and not self._load(
                first, last
            ):
                raise corrupt("its samples fail their checksum")
        self._stop = stop
        return self._blocks[start - self._first : stop - self._first]

    def read_into(
        self,
        target: Shaped[np.ndarray, " all"],
        places: PerStretch,
        starts: PerStretch,
        counts: PerStretch,
        sums: UInt[np.ndarray, " stretches"],
    ) -> list[int]:
        """Reads stretches straight to their places. `sums` has their own checksums, and else zeros.

        Returns the numbers of those that could not be read so. `read` gives them, or the reason.
        """
        if self._handle is None or self._dtype != target.dtype:
            return list(range(len(starts)))
        view, handle, left = target.data, self._handle, []
        edges = self._in_step(0, 2 * BLOCK).data
        offsets = self._offset + starts * target.itemsize
        columns = (x.tolist() for x in (places, places + counts, starts, offsets, sums))
        for number, (place, end, start, offset, own_sum) in enumerate(zip(*columns, strict=True)):
            stretch = view[place:end]
            if own_sum:
                os.preadv(handle, [stretch], offset)
                if digest(stretch) == own_sum:
                    continue
            if not self._by_blocks(stretch, start, edges):
                left.append(number)
        return left

    def _by_blocks(self, stretch: memoryview, start: int, edges: memoryview) -> bool:
        """Reads a stretch, and checks it block by block.

        The blocks that it has only a part of pass through `edges`, which has room for two.
        """
        stop = start + len(stretch)
        inner, outer = min(ceil_div(start, BLOCK) * BLOCK, stop), stop // BLOCK * BLOCK
        if outer <= inner:
            return self._through(edges, stretch, start)
        is_sound = inner == start or self._through(edges, stretch[: inner - start], start)
        for at in range(inner, outer, _AT_ONCE * BLOCK):
            blocks = stretch[at - start : min(at + _AT_ONCE * BLOCK, outer) - start]
            is_sound = is_sound and self._checked(blocks, at)
        return is_sound and (outer == stop or self._through(edges, stretch[outer - start :], outer))

    def _through(self, edges: memoryview, part: memoryview, start: int) -> bool:
        first, before = start - start % BLOCK, start % BLOCK
        stop = min(ceil_div(start + len(part), BLOCK) * BLOCK, self._length)
        is_sound = self._checked(edges[: stop - first], first)
        part[:] = edges[before : before + len(part)]
        return is_sound

    def _checked(self, blocks: memoryview, start: int) -> bool:
        assert self._handle is not None and self._offset is not None
        read = os.preadv(self._handle, [blocks], self._offset + start * blocks.itemsize)
        sums = [digest(blocks[at : at + BLOCK]) for at in range(0, len(blocks), BLOCK)]
        return (
            read == blocks.nbytes
            and sums == self._sums[start // BLOCK : start // BLOCK + len(sums)]
        )

    def _load(self, first: int, last: int) -> bool:
        """Loads these blocks. False if one of them fails its checksum."""
        blocks = self._fetch(first * BLOCK, min(last * BLOCK, self._length))
        if is_sound := checksums(blocks) == self._sums[first:last]:
            self._first, self._blocks = first * BLOCK, blocks
        return is_sound

    def _fetch(self, start: int, stop: int) -> Shaped[np.ndarray, " n"]:
        if self._offset is not None and start < stop:
            place, size = self._offset + start * self._dtype.itemsize, self._dtype.itemsize
            if self._handle is None:
                content = self._blob.read(place, place + (stop - start) * size)
                return np.frombuffer(content, self._dtype)
            samples = self._in_step(start, stop - start)
            if os.preadv(self._handle, [samples.data], place) == samples.nbytes:
                return samples
        with self._blob.in_hdf5():
            return self._dataset[start:stop]

    def _in_step(self, start: int, count: int) -> Shaped[np.ndarray, " n"]:
        """A buffer that is aligned as the file is.

        Into one just ahead, AMD copies five times as slowly.
        """
        size = self._dtype.itemsize
        room = np.empty(count * size + _CACHE_LINE, np.uint8)
        skip = ((self._offset + start * size) // size * size - room.ctypes.data) % _CACHE_LINE
        return room[skip : skip + count * size].view(self._dtype)
