"""Files of interleaved 16-bit or packed 12-bit samples."""

from functools import lru_cache
from pathlib import Path

import numpy as np
from jaxtyping import Int

from jaxecg.arithmetic import ceil_div
from jaxecg.errors import JaxEcgError


class FrameFile:
    def __init__(self, path: str, offset: int, width: int, packed: bool = False) -> None:
        """`width` signals from byte `offset` on; `packed` is WFDB's format 212."""
        self.path, self.offset, self.width, self.packed = path, offset, width, packed

    def read(self, column: int, start: int, stop: int) -> Int[np.ndarray, " n"]:
        if not self.packed:
            raw = _bytes(self, 2 * self.width * start, 2 * self.width * stop)
            return np.frombuffer(raw, "<i2")[column :: self.width]
        # Two frames take a whole number of bytes.
        first, stride = start - start % 2, 3 * self.width
        raw = _bytes(self, first // 2 * stride, ceil_div(stop * stride, 2))
        samples = np.empty(stop - first, np.int16)
        for frame in range(min(2, len(samples))):
            pair, is_second = divmod(frame * self.width + column, 2)
            part = samples[frame::2]
            order = ">i2" if is_second else "<i2"
            words = np.ndarray(part.shape, order, raw, 3 * pair + is_second, (stride,)).astype("i2")
            part[:] = (words >> 4 & -256) | (words & 255) if is_second else words << 4 >> 4
        return samples[start - first :]


# The leads of one record are read one after the other, from the same bytes.
@lru_cache(maxsize=2)
def _bytes(file: FrameFile, begin: int, end: int) -> bytes:
    with Path(file.path).open("rb") as stream:
        stream.seek(file.offset + begin)
        raw = stream.read(end - begin)
    if len(raw) < end - begin:
        raise JaxEcgError(f"{Path(file.path).name} has been cut short; copy it again")
    return raw
