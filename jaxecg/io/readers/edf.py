"""EDF, EDF+ and BDF, through edfio."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from jaxecg.errors import JaxEcgError
from jaxecg.io.record import Channel, Recording, check_lead_count
from jaxecg.io.source import Hints, OpenFiles, Source

# A smaller file is read at once, so that a batch of them holds no file open.
_LAZY_FROM_BYTES = 4 << 20


def open_record(source: Source, hints: Hints, files: OpenFiles) -> Recording:
    import edfio

    path = Path(source.path)
    with path.open("rb") as file:
        start = file.read(256)
    check_lead_count(int(start[252:256]))
    declared = int(start[236:244])
    # edfio warns of a cut file and goes on; the check below refuses it.
    with warnings.catch_warnings(action="ignore"):
        if start[:1] == b"\xff":
            found: Any = edfio.read_bdf(path, header_encoding="latin-1")
        else:
            lazy = path.stat().st_size > _LAZY_FROM_BYTES
            found = edfio.read_edf(path, lazy_load_data=lazy, header_encoding="latin-1")
    if found.num_data_records < declared:
        raise JaxEcgError(
            f"the header declares {declared} data records, but the file holds only "
            f"{found.num_data_records}: it is truncated; copy it again"
        )
    if found.reserved[3:5] == "+D" and found.signals and not found.is_continuous:
        raise JaxEcgError(
            "it is a discontinuous EDF+D file, whose pauses would shift every later beat; convert "
            "it to continuous files (EDFbrowser does), and pass those"
        )
    dtype = np.dtype(np.int32 if start[:1] == b"\xff" else np.int16)
    return Recording([_channel(signal, found.num_data_records, dtype) for signal in found.signals])


def _channel(signal: Any, records: int, dtype: np.dtype) -> Channel:
    physical, digital = (
        signal.physical_max - signal.physical_min,
        signal.digital_max - signal.digital_min,
    )
    gain, baseline, unit = 1.0, 0.0, ""
    if physical and digital:
        gain, unit = digital / physical, signal.physical_dimension.strip()
        baseline = signal.digital_min - signal.physical_min * gain
    length = records * signal.samples_per_data_record
    read = partial(_read, signal)
    return Channel(
        signal.label.strip(), unit, signal.sampling_frequency, length, dtype, read, gain, baseline
    )


def _read(signal: Any, start: int, stop: int) -> np.ndarray:
    fs = signal.sampling_frequency
    return signal.get_digital_slice(start / fs, stop / fs)
