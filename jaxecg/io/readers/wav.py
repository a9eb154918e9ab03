"""WAV files, through soundfile."""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Shaped

from jaxecg.arithmetic import ceil_div
from jaxecg.errors import JaxEcgError
from jaxecg.io.record import Channel, Recording, check_lead_count, missing_end
from jaxecg.io.source import Hints, OpenFiles, Source
from jaxecg.io.storage.blobs import Blob
from jaxecg.slots import MAX_RATE_HZ

#: For each kind of sample: the type that it is read as, and what that multiplies it by.
_SAMPLES = {
    "PCM_U8": ("int16", 256), "PCM_16": ("int16", 1), "PCM_24": ("int32", 256),
    "PCM_32": ("int32", 1), "FLOAT": ("float32", 1), "DOUBLE": ("float64", 1),
}  # fmt: skip
#: Writers that stream leave one of these as the size.
_UNKNOWN_SIZES = (0, 0x7FFFFFFF, 0xFFFFFFFF)


class _Sound(NamedTuple):
    blob: Blob
    dtype: str
    #: So many of the file's samples are averaged into one.
    factor: int


def open_record(source: Source, hints: Hints, files: OpenFiles) -> Recording:
    import soundfile

    blob = files.storage.content(source.path)
    with blob.open() as stream:
        try:
            info = soundfile.info(stream)
        except soundfile.LibsndfileError as error:
            raise JaxEcgError(
                f"it is no whole WAV file ({error.error_string}); copy it again"
            ) from error
    if info.subtype not in _SAMPLES:
        raise JaxEcgError(f"its samples are coded as {info.subtype}; save it as plain PCM")
    check_lead_count(info.channels)
    declared = int.from_bytes(blob.read(4, 8), "little")
    is_known = info.format != "RF64" and not any(abs(declared - x) < 64 for x in _UNKNOWN_SIZES)
    warnings = missing_end(blob.size, declared, "byte") if is_known else ()
    (dtype, gain), factor = _SAMPLES[info.subtype], ceil_div(info.samplerate, int(MAX_RATE_HZ))
    fs = info.samplerate / factor
    if factor > 1:
        warnings += (f"its {info.samplerate:,} Hz are averaged down to {fs:,g} Hz",)
    sound, kind = _Sound(blob, dtype, factor), np.dtype(dtype if factor == 1 else "float32")
    channels = [
        Channel("", "", fs, info.frames // factor, kind, partial(_read, sound, number), gain)
        for number in range(info.channels)
    ]
    return Recording(channels, warnings=warnings)


def _read(sound: _Sound, number: int, start: int, stop: int) -> Shaped[np.ndarray, " n"]:
    return _frames(sound, start, stop)[:, number]


@lru_cache(maxsize=1)
def _frames(sound: _Sound, start: int, stop: int) -> Shaped[np.ndarray, "n channels"]:
    import soundfile

    blob, dtype, factor = sound
    with blob.open() as stream:
        frames: np.ndarray = soundfile.read(
            stream, start=start * factor, stop=stop * factor, dtype=dtype, always_2d=True
        )[0]
    if factor == 1:
        return frames
    return frames.reshape(-1, factor, frames.shape[1]).mean(axis=1, dtype=np.float32)
