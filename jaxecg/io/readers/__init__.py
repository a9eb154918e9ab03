"""Every format by name, and opening a record in any of them."""

import importlib

from jaxecg.errors import JaxEcgError, UnavailableError
from jaxecg.io.record import Recording, agreed_rate, check_channel
from jaxecg.io.source import Hints, OpenFiles, Source, explain

#: The module below jaxecg.io whose `open_record` reads each format.
_MODULES = {
    "wfdb": "readers.wfdb.reader", "edf": "readers.edf", "ishne": "readers.ishne",
    "dicom": "readers.dicom", "array": "readers.arrays.reader", "text": "readers.text.reader",
    "parquet": "readers.parquet", "xlsx": "readers.xlsx", "biopac": "readers.biopac",
    **dict.fromkeys(("muse", "sierra", "aecg", "scp"), "readers.vendors"),
    "shard": "shards.reader",
}  # fmt: skip


def open_source(source: Source, hints: Hints, files: OpenFiles) -> Recording:
    """Read the header and check it. Every failure is a JaxEcgError that names the file."""
    if source.problem:
        raise (UnavailableError if source.is_unavailable else JaxEcgError)(source.problem)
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
