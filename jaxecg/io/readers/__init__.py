"""Every format by name, and opening a record in any of them."""

import importlib

from jaxecg.errors import JaxEcgError, UnavailableError
from jaxecg.io.leads import factor_and_voltage, has_no_unit, is_ecg
from jaxecg.io.record import Channel, Recording, agreed_rate, check_channel
from jaxecg.io.source import Hints, OpenFiles, Source, explain
from jaxecg.words import counted

#: The module below jaxecg.io whose `open_record` reads each format.
_MODULES = {
    "wfdb": "readers.wfdb.reader", "edf": "readers.edf", "ishne": "readers.ishne",
    "dicom": "readers.dicom", "array": "readers.arrays.reader", "text": "readers.text.reader",
    "parquet": "readers.parquet", "xlsx": "readers.xlsx", "biopac": "readers.biopac",
    "bids": "readers.text.bids", "listed": "readers.text.listed", "xdf": "readers.xdf",
    "brainvision": "readers.brainvision", "wav": "readers.wav",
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
        if hints.lead_names or hints.unit:
            recording = recording._replace(channels=_as_hinted(recording.channels, hints))
        for channel in recording.channels:
            check_channel(channel)
        if hints.fs and recording.channels:
            rates = (channel.fs for channel in recording.channels)
            agreed_rate(min(rates, key=lambda fs: abs(fs - (hints.fs or 0))), hints.fs)
    except Exception as error:
        raise explain(source.path, error) from error
    return recording


def _as_hinted(channels: list[Channel], hints: Hints) -> list[Channel]:
    """The channels with the user's names and unit. What a file states itself stays."""
    unnamed, names = [k for k, x in enumerate(channels) if not x.name], hints.lead_names
    if unnamed and names:
        if len(names) not in (len(unnamed), len(channels)):
            raise JaxEcgError(
                f"it has {counted(len(unnamed), 'channel')} without a name, and --lead-names gives "
                f"{counted(len(names), 'name')}; give one for each"
            )
        given = dict(
            zip(unnamed if len(names) == len(unnamed) else range(len(names)), names, strict=True)
        )
        channels = [x._replace(name=x.name or given[k]) for k, x in enumerate(channels)]
    if not hints.unit:
        return channels
    factor, voltage = factor_and_voltage(hints.unit)
    return [
        x._replace(unit=voltage, gain=x.gain / factor)
        if has_no_unit(x.unit) and is_ecg(x.name, "") is not False
        else x
        for x in channels
    ]
