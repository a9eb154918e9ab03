"""GE MUSE XML, Philips Sierra XML, HL7 aECG and SCP-ECG, through ecgdatakit.

None of its warnings' own words are passed on, since these files name the patient.
"""

import re
import threading
import warnings
from functools import partial
from typing import Any

import numpy as np

from jaxecg.errors import JaxEcgError, import_extra
from jaxecg.io.readers.joining import check_gaps, joined, stretch
from jaxecg.io.readers.scp_bimodal import Bimodal, bimodal
from jaxecg.io.readers.vendor_metadata import vendor_metadata
from jaxecg.io.record import Channel, Recording, check_lead_count, in_memory
from jaxecg.io.source import Hints, OpenFiles, Source
from jaxecg.io.storage.blobs import Blob, ScratchBlob

MAX_BYTES = 256 << 20
_PARSERS = {
    "muse": ("ge_muse_xml", "GEMuseXMLParser"),
    "sierra": ("sierra_xml", "SierraXMLParser"),
    "aecg": ("hl7_aecg", "HL7aECGParser"),
    "scp": ("scp_ecg", "SCPECGParser"),
}
#: What its warnings mean for the rhythm leads. The others concern what is not read.
_WARNINGS = {
    r"CRC(?!.*\(median\))": "it fails its checksum",
    r"rhythm series.*only the first|Additional rhythm|Section 12": (
        "it holds further rhythm strips, and only the first is read"
    ),
    r"subtraction zones|Section \d+ length": "its sections do not agree with one another",
}
_LONGEST_CALIBRATION_S, _SHORTEST_LEVEL_S, _LEAST_PULSE_UV = 1.5, 0.02, 400
_TIME_FLAGS = ("LeadTimeOffset", "LeadOffsetFirstSample")
# Python's filters for warnings belong to the whole process.
_catching = threading.Lock()


def open_record(source: Source, hints: Hints, files: OpenFiles) -> Recording:
    module, name = _PARSERS[source.format]
    parser = getattr(import_extra(f"ecgdatakit.parsing.parsers.{module}", "hospital"), name)
    blob = files.storage.content(source.path)
    if blob.size > MAX_BYTES:
        raise JaxEcgError(f"such a file has at most {MAX_BYTES >> 20} MB; export it as EDF")
    content = blob.read(0, blob.size)
    # Without the zero bytes, UTF-16 is searched too.
    if source.format != "scp" and b"<!ENTITY" in content.replace(b"\0", b""):
        raise JaxEcgError("it declares XML entities, which are never expanded; export it again")
    if thinned := bimodal(content) if source.format == "scp" else None:
        (blob := ScratchBlob()).write(0, thinned.plain)
    record, said = _parsed(parser, blob)
    if thinned and thinned.is_intact:
        said = [text for text in said if "CRC" not in text]
    ours = [
        text
        for pattern, text in _WARNINGS.items()
        if any(re.search(pattern, statement, re.IGNORECASE) for statement in said)
    ]
    if any(flag in lead.annotations for lead in record.leads for flag in _TIME_FLAGS):
        ours.append("some leads state a time offset, which is not applied")
    if any("FirstSampleBaseline" in lead.annotations for lead in record.leads):
        ours.append("some leads state a baseline, which is not applied")
    check_lead_count(len(record.leads))
    channels = _scp_channels(record, thinned) if source.format == "scp" else _channels(record)
    if source.format == "sierra":
        channels = _without_calibration(channels)
    record.leads = record.median_beats = []
    return Recording(channels, True, tuple(ours), metadata=partial(vendor_metadata, record))


def _parsed(parser: Any, blob: Blob) -> tuple[Any, list[str]]:
    """The library's record, and its warnings without the file's name."""
    with blob.on_disk() as path, _catching, warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", category=UserWarning)
        try:
            record = parser().parse(path)
        except import_extra("ecgdatakit", "hospital").ECGDataKitError as error:
            cause = re.sub(rf"( in| of)? {re.escape(str(path))}", "", str(error))[:200]
            raise JaxEcgError(f"it cannot be decoded ({cause}); export it again") from error
    return record, [str(warning.message).removesuffix(path.name) for warning in caught]


def _channels(record: Any) -> list[Channel]:
    # ecgdatakit rounds the rate of its leads to whole hertz.
    exact = record.raw_metadata.get("rhythm_time", {}).get("sampling_rate_exact")
    return [_channel(lead, exact) for lead in record.leads]


def _scp_channels(record: Any, thinned: Bimodal | None) -> list[Channel]:
    """The channels of an SCP-ECG record.

    Leads that were recorded a few at a time each begin at a sample of their own.
    """
    channels = _channels(record)
    starts = [int(lead.annotations.get("start_sample", 1)) - 1 for lead in record.leads]
    if thinned:
        starts = [int(edges[0]) - 1 for edges in thinned.edges]
        channels = [
            in_memory(channel.name, channel.unit, thinned.fs, thinned.microvolts(number, record))
            for number, channel in enumerate(channels)
        ]
    if not any(starts):
        return channels
    timed = list(zip(starts, channels, strict=True))
    length = max(start + channel.length for start, channel in timed)
    placed = [
        joined(channel._replace(length=length), [(start, channel)]) for start, channel in timed
    ]
    check_gaps(placed, sum(channel.length for channel in channels))
    return placed


def _without_calibration(channels: list[Channel]) -> list[Channel]:
    """The channels without the calibration pulse.

    Philips ends all leads with a square pulse, around which nothing else changes.
    """
    if len({(channel.fs, channel.length) for channel in channels}) != 1:
        return channels
    fs, length = channels[0].fs, channels[0].length
    start = max(length - round(_LONGEST_CALIBRATION_S * fs), 0)
    steps = abs(np.diff([channel.physical(start) for channel in channels])).max(axis=0, initial=0)
    changes = np.flatnonzero(steps)
    is_alone = np.diff(changes, append=len(steps)) > _SHORTEST_LEVEL_S * fs
    first = int(np.flatnonzero(~is_alone[:-1]).max(initial=-1)) + 1
    if not (edges := steps[changes[first + 1 :]]).size or edges.min() < _LEAST_PULSE_UV:
        return channels
    return [stretch(channel, 0, start + int(changes[first]) + 1) for channel in channels]


def _channel(lead: Any, exact_fs: float | None) -> Channel:
    """The library's lead as a channel.

    Its samples are counts, or else its resolution is 1 and its offset 0.
    """
    samples = np.asarray(lead.samples)
    if len(samples) and np.array_equal(samples, samples.clip(-32768, 32767).round()):
        samples = samples.astype(np.int16)
    step, fs = float(lead.resolution or 1), round(float(exact_fs or lead.sampling_rate), 6)
    channel = in_memory(
        str(lead.label), lead.resolution_unit if lead.resolution else "", fs, samples
    )
    return channel._replace(gain=1 / step, baseline=-float(lead.offset) / step)
