"""Every format by name, and opening a record in any of them."""

import importlib

from jaxecg.errors import JaxEcgError
from jaxecg.io.record import Recording, agreed_rate, check_channel
from jaxecg.io.source import Hints, OpenFiles, Source, explain

#: The module below jaxecg.io whose `open_record` reads each format.
_MODULES = {
    "wfdb": "readers.wfdb.reader", "edf": "readers.edf", "ishne": "readers.ishne",
    "dicom": "readers.dicom", "array": "readers.arrays", "text": "readers.text.reader",
    "shard": "shards.reader",
}  # fmt: skip

FORMAT_BY_SUFFIX = {
    ".hea": "wfdb", ".edf": "edf", ".bdf": "edf", ".ecg": "ishne", ".ishne": "ishne",
    ".dcm": "dicom", ".dicom": "dicom", ".npy": "array", ".npz": "array", ".mat": "array",
    ".h5": "array", ".hdf5": "array", ".hdf": "array", ".csv": "text", ".tsv": "text",
    ".txt": "text",
}  # fmt: skip


def format_by_content(start: bytes) -> str:
    """For a file that was named by the user and has no known extension."""
    if start.startswith(b"ISHNE"):
        return "ishne"
    if start.startswith((b"0       ", b"\xffBIOSEMI")) and start[184:192].strip().isdigit():
        return "edf"
    if start[128:132] == b"DICM":
        return "dicom"
    return "array" if start.startswith((b"\x89HDF", b"\x93NUMPY")) else "text"


def open_source(source: Source, hints: Hints, files: OpenFiles) -> Recording:
    """Read the header and check it. Every failure is a JaxEcgError that names the file."""
    if source.problem:
        raise JaxEcgError(source.problem)
    try:
        reader = importlib.import_module(f"jaxecg.io.{_MODULES[source.format]}")
        recording: Recording = reader.open_record(source, hints, files)
        for channel in recording.channels:
            check_channel(channel)
        if hints.fs and recording.channels:
            rates = (channel.fs for channel in recording.channels)
            agreed_rate(min(rates, key=lambda fs: abs(fs - (hints.fs or 0))), hints.fs)
    except Exception as error:
        raise explain(source.path, error) from error
    return recording
