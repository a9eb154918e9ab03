"""BIOPAC AcqKnowledge files, through bioread."""

import html
import re
from functools import partial
from typing import Any

from jaxecg.errors import JaxEcgError, import_extra
from jaxecg.io.metadata import Event, Metadata
from jaxecg.io.record import Channel, Recording, check_lead_count, in_memory
from jaxecg.io.source import Hints, OpenFiles, Source
from jaxecg.io.storage.archives import check_unpacked_size


def open_record(source: Source, hints: Hints, files: OpenFiles) -> Recording:
    library = import_extra("bioread.reader", "biopac").Reader
    blob = files.storage.content(source.path)
    with blob.open() as stream:
        headers = library.read_headers(stream)
        if (declared := headers.datafile) is None or not declared.channels:
            raise JaxEcgError("it lacks a whole AcqKnowledge header; export it again")
        check_lead_count(len(declared.channels))
        size = sum(channel.data_length for channel in declared.channels)
        if not declared.is_compressed and headers.data_start_offset + size > blob.size:
            raise JaxEcgError("it holds fewer samples than it declares; copy it again")
        check_unpacked_size(size, blob.size)
        stream.seek(0)
        parsed = library.read(stream)
    # bioread goes on after an error in what follows the samples, such as the markers.
    warnings = ("its end is damaged or missing",) if parsed.read_errors else ()
    channels = list(map(_channel, parsed.datafile.channels))
    metadata = partial(
        _metadata, parsed.datafile, max(channel.length / (channel.fs or 1) for channel in channels)
    )
    return Recording(channels, warnings=warnings, metadata=metadata)


def _metadata(file: Any, duration_s: float) -> Metadata:
    """The start, the journal and the markers.

    A file that was cut out of a longer one keeps the markers outside it, some below zero.
    """
    markers = [
        (
            ((marker.sample_index + (1 << 31)) % (1 << 32) - (1 << 31)) / file.samples_per_second,
            marker,
        )
        for marker in file.event_markers or ()
    ]
    events = [
        Event(marker.text or marker.type, at, at) for at, marker in markers if 0 <= at <= duration_s
    ]
    journal = html.unescape(re.sub(r"(?s)<head>.*?</head>|<[^<>]*>", "", str(file.journal or "")))
    stated = Metadata(
        comments=list(filter(None, map(str.strip, journal.splitlines()))),
        events=list(dict.fromkeys(events)),
    )
    # Each segment begins with such a marker. The clock holds only until the next.
    begun = {at: marker.date_created_utc for at, marker in markers if marker.type_code == "apnd"}
    last_s = max((at for at in begun if at < duration_s), default=1)
    if last_s > 0 or not (start := begun[last_s]):
        return stated
    return stated.starting(start.date(), start.timetz(), -last_s)


def _channel(stored: Any) -> Channel:
    samples = stored.raw_data.astype(stored.raw_data.dtype.newbyteorder("="), copy=False)
    channel = in_memory(stored.name, stored.units, float(stored.samples_per_second), samples)
    step = stored.raw_scale_factor
    if samples.dtype.kind == "f":
        return channel
    return (
        channel._replace(gain=1 / step, baseline=-stored.raw_offset / step)
        if step
        else channel._replace(unit="")
    )
