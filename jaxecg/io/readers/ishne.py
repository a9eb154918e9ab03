"""ISHNE Holter files (Badilini 1998)."""

import struct
from functools import partial

import numpy as np

from jaxecg.errors import JaxEcgError
from jaxecg.io.readers.frames import FrameFile
from jaxecg.io.record import Channel, Recording, missing_end
from jaxecg.io.source import Hints, OpenFiles, Source
from jaxecg.words import counted

MAGIC = b"ISHNE1.0"
_HEADER_BYTES = 522
_LEADS = (
    "", "", "X", "Y", "Z", "I", "II", "III", "aVR", "aVL", "aVF",
    "V1", "V2", "V3", "V4", "V5", "V6", "ES", "AS", "AI",
)  # fmt: skip
_LEAD_FAULT = -32768


def open_record(source: Source, hints: Hints, files: OpenFiles) -> Recording:
    blob = files.storage.content(source.path)
    header = blob.read(0, _HEADER_BYTES)
    if not header.startswith(MAGIC) or len(header) < _HEADER_BYTES:
        raise JaxEcgError("it lacks a whole ISHNE header; export it again as ISHNE 1.0")
    declared, _, offset = struct.unpack_from("<3i", header, 14)
    count, *codes = struct.unpack_from("<13h", header, 156)
    nanovolts = struct.unpack_from("<12h", header, 206)
    (fs,) = struct.unpack_from("<h", header, 272)
    size = blob.size
    if not (1 <= count <= 12 and _HEADER_BYTES <= offset <= size and declared >= 0):
        raise JaxEcgError(
            f"its header declares {counted(count, 'lead')} and {counted(declared, 'sample')} from "
            f"byte {offset}, which cannot be; export it again"
        )
    held = (size - offset) // (2 * count)
    # Some writers count the samples of all leads together, and some leave the count at 0.
    length = held if declared in (0, held * count) else declared
    warnings, length = missing_end(held, length, "sample"), min(length, held)
    frames = FrameFile(blob, offset, count)
    channels = [
        Channel(
            _LEADS[code] if 0 <= code < len(_LEADS) else "", "mV" if step > 0 else "", float(fs),
            length, np.dtype(np.int16), partial(frames.read, column),
            gain=1e6 / step if step > 0 else 1.0, invalid=_LEAD_FAULT,
        )
        for column, (code, step) in enumerate(zip(codes[:count], nanovolts, strict=False))
    ]  # fmt: skip
    return Recording(channels, presumed_ecg=True, warnings=warnings)
