"""One signal of a WFDB signal file, and its checksum."""

import threading
from functools import lru_cache

import numpy as np
from jaxtyping import Int

from jaxecg.arithmetic import ceil_div
from jaxecg.errors import JaxEcgError
from jaxecg.io.readers.frames import PACKINGS, FrameFile
from jaxecg.io.readers.wfdb.header import SignalLine
from jaxecg.io.record import Recording, pieces
from jaxecg.io.storage.archives import check_declared_size
from jaxecg.io.storage.blobs import Blob

_FLAC_BITS = {"508": 8, "516": 16, "524": 24}
BITS = {**{name: packing.bits for name, packing in PACKINGS.items()}, **_FLAC_BITS}
NO_SAMPLE = np.int16(-32768)


def null_signal(start: int, stop: int) -> Int[np.ndarray, " n"]:
    """Reads a signal that has no file."""
    return np.full(stop - start, NO_SAMPLE)


def stored_samples(segment: Recording) -> int:
    return sum(channel.length for channel in segment.channels if channel.read is not null_signal)


class FlacFile:
    """A FLAC file, read like a `FrameFile`.

    Each signal is a channel of it, and all have one rate.
    """

    def __init__(self, blob: Blob, signals: list[SignalLine]) -> None:
        import soundfile

        self.blob, self.offset, self.per_frame = blob, signals[0].byte_offset, signals[0].per_frame
        with blob.open() as stream:
            self.info = soundfile.info(stream)
        if self.info.channels != len(signals) or len({x.per_frame for x in signals}) > 1:
            raise JaxEcgError("its FLAC file has other signals than its header; copy both again")
        check_declared_size(
            self.info.frames * len(signals) * BITS[signals[0].format] // 8, blob.size
        )

    def frames(self) -> int:
        return max(self.info.frames - self.offset, 0) // self.per_frame

    def read(self, column: int, start: int, stop: int) -> Int[np.ndarray, " n"]:
        channel, within = divmod(column, self.per_frame)
        return _flac_samples(self, start, stop)[within :: self.per_frame, channel]


@lru_cache(maxsize=1)
def _flac_samples(file: FlacFile, start: int, stop: int) -> Int[np.ndarray, "n channels"]:
    import soundfile

    start, stop = (file.offset + at * file.per_frame for at in (start, stop))
    with file.blob.open() as stream:
        samples, _ = soundfile.read(stream, start=start, stop=stop, dtype="int32", always_2d=True)
    # They come scaled to the whole range.
    return samples >> 32 - {"PCM_S8": 8, "PCM_16": 16, "PCM_24": 24}[file.info.subtype]


def open_signal_file(blob: Blob, signals: list[SignalLine]) -> FrameFile | FlacFile:
    first = signals[0]
    if first.format not in BITS or any(signal.format != first.format for signal in signals):
        formats = " with ".join(dict.fromkeys(signal.format for signal in signals))
        raise JaxEcgError(f"{formats} is no WFDB storage format; correct the header")
    if first.format in _FLAC_BITS:
        return FlacFile(blob, signals)
    return FrameFile(blob, first.byte_offset, sum(x.per_frame for x in signals), first.format)


class StoredSignal:
    """One signal of a signal file.

    It adds up the samples as they are read, so that the checksum needs no pass of its own.
    """

    def __init__(
        self, file: FrameFile | FlacFile, column: int, line: SignalLine, frames: int
    ) -> None:
        self.file, self.column, self.line, self.frames = file, column, line, frames
        bits = BITS[line.format]
        self.dtype = np.dtype(np.int16 if bits <= 16 else np.int32)
        self.invalid = -(1 << bits - 1)
        self.length, self._skew = frames * line.per_frame, line.skew * line.per_frame
        self._summed, self._sum, self._was_read = 0, 0, False
        self._lock = threading.Lock()

    def read(self, start: int, stop: int) -> Int[np.ndarray, " n"]:
        self._was_read = True
        if not self._skew:
            return self._stored(start, stop)
        samples = np.full(stop - start, self.invalid, self.dtype)
        if (end := min(stop + self._skew, self.length)) > start + self._skew:
            samples[: end - start - self._skew] = self._stored(start + self._skew, end)
        return samples

    def _stored(self, start: int, stop: int) -> Int[np.ndarray, " n"]:
        if self.line.format == "8":
            samples = _added_differences(self)[start:stop]
        else:
            samples = self.in_file(start, stop).astype(self.dtype, order="C", copy=False)
        if self.line.checksum:
            with self._lock:
                if start <= self._summed < stop:
                    self._sum += int(samples[self._summed - start :].sum(dtype=self.dtype))
                    self._summed = stop
        return samples

    def in_file(self, start: int, stop: int) -> Int[np.ndarray, " n"]:
        if (each := self.line.per_frame) == 1:
            return self.file.read(self.column, start, stop)
        first, last = start // each, ceil_div(stop, each)
        frames = np.stack([self.file.read(self.column + k, first, last) for k in range(each)], 1)
        return frames.ravel()[start - first * each : stop - first * each]

    def fails_checksum(self) -> bool:
        if not (self.line.checksum and self._was_read):
            return False
        for start, stop in pieces(self._summed, self.length):
            self._stored(start, stop)
        return (self._sum - self.line.checksum) % 65536 != 0


@lru_cache(maxsize=1)
def _added_differences(signal: StoredSignal) -> Int[np.ndarray, " n"]:
    return signal.in_file(0, signal.length).cumsum(dtype=np.int32) + np.int32(
        signal.line.first_value
    )
