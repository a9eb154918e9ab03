"""ISHNE Holter files (Badilini 1998)."""

import struct
from functools import partial

import numpy as np

from jaxecg.errors import JaxEcgError
from jaxecg.io.leads import decoded_label
from jaxecg.io.metadata import Metadata, date_or_none, time_or_none, words_or_none
from jaxecg.io.readers.frames import FrameFile
from jaxecg.io.record import Channel, Recording, missing_end
from jaxecg.io.source import Hints, OpenFiles, Source
from jaxecg.io.storage.blobs import Blob
from jaxecg.words import counted

MAGIC = b"ISHNE1.0"
_HEADER_BYTES = 522
_LEADS = (
    "", "", "X", "Y", "Z", "I", "II", "III", "aVR", "aVL", "aVF",
    "V1", "V2", "V3", "V4", "V5", "V6", "ES", "AS", "AI",
)  # fmt: skip
_LEAD_FAULT = -32768
_SEXES = {1: "male", 2: "female"}
_LONGEST_COMMENT = 1 << 16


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
    return Recording(channels, True, warnings, metadata=partial(_metadata, header, blob, offset))


def _metadata(header: bytes, blob: Blob, samples_at: int) -> Metadata:
    """The metadata in an ISHNE header.

    Between the header and the samples lies free text, which some writers fill with numbers.
    """

    def text(first: int, stop: int) -> str:
        return decoded_label(header[first:stop].partition(b"\0")[0])

    sex, _, *numbers = struct.unpack_from("<14h", header, 128)
    born, recorded = (date_or_none(*numbers[at : at + 3][::-1]) for at in (0, 3))
    block = blob.read(_HEADER_BYTES, min(samples_at, _HEADER_BYTES + _LONGEST_COMMENT))
    lines = map(decoded_label, block.partition(b"\0")[0].splitlines())
    return Metadata(
        sex=_SEXES.get(sex),
        device=words_or_none(text(232, 272)),
        comments=[line for line in lines if len(line) > 3 and line.isprintable()],
        patient_name=words_or_none(text(28, 68), text(68, 108)),
        patient_id=words_or_none(text(108, 128)),
        birth_date=born,
    ).starting(recorded, time_or_none(*numbers[9:]))
