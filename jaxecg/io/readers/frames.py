"""Files of interleaved samples, in the storage formats of WFDB. ISHNE uses format 16."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Int, UInt8

from jaxecg.arithmetic import ceil_div
from jaxecg.errors import UnavailableError
from jaxecg.io.storage.blobs import Blob


class Packing(NamedTuple):
    bits: int
    #: So many samples take so many bytes.
    samples: int
    size: int
    #: NumPy's name for a sample, if it has one.
    dtype: str = ""


PACKINGS = {
    "8": Packing(32, 1, 1, "i1"), "16": Packing(16, 1, 2, "<i2"), "24": Packing(24, 1, 3),
    "32": Packing(32, 1, 4, "<i4"), "61": Packing(16, 1, 2, ">i2"), "80": Packing(8, 1, 1, "u1"),
    "160": Packing(16, 1, 2, "<u2"), "212": Packing(12, 2, 3), "310": Packing(10, 3, 4),
    "311": Packing(10, 3, 4),
}  # fmt: skip


class FrameFile:
    def __init__(self, blob: Blob, offset: int, width: int, storage: str = "16") -> None:
        """Frames of `width` samples, from byte `offset` on."""
        self.blob, self.offset, self.width, self.storage = blob, offset, width, storage
        self.packing = PACKINGS[storage]
        # Format 310 spreads its samples over 16-bit words, so half a word holds none.
        self._word = 2 if storage == "310" else 1

    def frames(self) -> int:
        size = max(self.blob.size - self.offset, 0) // self._word * self._word
        return size * self.packing.samples // self.packing.size // self.width

    def read(self, column: int, start: int, stop: int) -> Int[np.ndarray, " n"]:
        """One sample of each frame."""
        # So many frames take a whole number of bytes.
        group, stride = self.packing.samples, self.packing.size * self.width
        first = start - start % group
        end = ceil_div(stop * stride, group * self._word) * self._word
        raw = _bytes(self, first // group * stride, end)
        if self.storage == "212":
            return _column_of_212(raw, self.width, column, stop - first)[start - first :]
        return _decoded(self, raw)[column :: self.width][start - first : stop - first]


def _column_of_212(raw: bytes, width: int, column: int, count: int) -> Int[np.ndarray, " n"]:
    samples = np.empty(count, np.int16)
    for frame in range(min(2, count)):
        pair, is_second = divmod(frame * width + column, 2)
        part = samples[frame::2]
        order = ">i2" if is_second else "<i2"
        words = np.ndarray(part.shape, order, raw, 3 * pair + is_second, (3 * width,)).astype("i2")
        part[:] = (words >> 4 & -256) | (words & 255) if is_second else words << 4 >> 4
    return samples


def from_24_bits(raw: UInt8[np.ndarray, "*triples"]) -> Int[np.ndarray, " n"]:
    words = np.zeros((raw.size // 3, 4), np.uint8)
    words[:, 1:] = raw.reshape(-1, 3)
    return words.view("<i4")[:, 0] >> 8


def _decoded(file: FrameFile, raw: bytes) -> Int[np.ndarray, " n"]:
    return np.frombuffer(raw, "<i2") if file.storage == "16" else _converted(file.storage, raw)


@lru_cache(maxsize=1)
def _converted(storage: str, raw: bytes) -> Int[np.ndarray, " n"]:
    bits, _, _, dtype = PACKINGS[storage]
    if storage == "24":
        return from_24_bits(np.frombuffer(raw, np.uint8))
    if dtype:
        middle = 1 << bits - 1 if "u" in dtype else 0
        samples = np.frombuffer(raw, dtype).astype(np.int32) - middle
    else:
        words = np.frombuffer(raw + bytes(-len(raw) % 4), "<u4").astype(np.int64)
        if storage == "310":
            three = [words >> 1, words >> 17, (words >> 11 & 31) | (words >> 27 << 5)]
        else:
            three = [words, words >> 10, words >> 20]
        samples = ((np.stack(three, axis=1).ravel() + 512) & 1023) - 512
    return samples.astype(np.int16 if bits <= 16 else np.int32)


# The leads of one record are read one after the other, from the same bytes.
@lru_cache(maxsize=2)
def _bytes(file: FrameFile, begin: int, end: int) -> bytes:
    return whole_read(file.blob, file.offset + begin, file.offset + end)


def whole_read(blob: Blob, start: int, stop: int) -> bytes:
    raw = blob.read(start, stop)
    if len(raw) < stop - start:
        raise UnavailableError(
            "its samples were cut short while they were read; repeat the command"
        )
    return raw
