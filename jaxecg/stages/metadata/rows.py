"""The rows of what the files say."""

import datetime as dt
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xxhash
from jaxtyping import Float, Int

from jaxecg.engine.stage import Rows
from jaxecg.errors import JaxEcgError, UnavailableError
from jaxecg.io.leads import millivolts_per
from jaxecg.io.metadata import Metadata
from jaxecg.io.record import Recording
from jaxecg.io.source import as_text, explain
from jaxecg.stages.metadata.columns import MEASUREMENTS

#: So many samples of each channel are hashed at a time. They stay in a core's cache.
_AT_ONCE = 1 << 16


def content_hash(recording: Recording) -> str:
    """A hash of the physical values as float32, whatever the format and channel order."""
    channels = [
        channel._replace(gain=channel.gain / (millivolts_per(channel.unit) or 1))
        for channel in recording.channels
    ]
    digests = [xxhash.xxh3_128() for _ in channels]
    longest = max((channel.length for channel in channels), default=0)
    for start in range(0, longest, _AT_ONCE):
        # All channels advance together, as most formats interleave them.
        for channel, digest in zip(channels, digests, strict=True):
            begin, end = (
                at * channel.length // longest for at in (start, min(start + _AT_ONCE, longest))
            )
            with np.errstate(all="ignore"):
                values = channel.physical(begin, end).astype("<f4") + np.float32(0)
            values[np.isnan(values)] = np.nan
            digest.update(values.data)
    return xxhash.xxh3_128_hexdigest(b"".join(sorted(digest.digest() for digest in digests)))


def described(recording: Recording, identifiers: bool) -> tuple[str | None, Metadata]:
    """The content hash and the metadata of a recording.

    Damage in a channel that is not analysed costs only the hash.
    """
    stated = recording.stated(identifiers)
    try:
        return content_hash(recording), stated
    except Exception as error:
        if isinstance(explain("", error), UnavailableError):
            raise
        cause = error if isinstance(error, JaxEcgError) else type(error).__name__
        return None, stated._replace(message=f"some of its samples cannot be read: {cause}")


def _texts(values: Iterable[Any]) -> np.ndarray:
    """The values as a text column, in which what is empty is null."""
    return np.array([as_text(str(value)) if value else None for value in values], object)


def metadata_rows(hashes: Sequence[str | None], stated: Sequence[Metadata]) -> Rows:
    offsets = (metadata.time and metadata.time.strftime("%z") for metadata in stated)
    columns = {
        "content_hash": _texts(hashes),
        **clock_rows(stated, np.zeros(len(stated)), np.ones(len(stated), int)).columns,
        "utc_offset": _texts(offset and f"{offset[:3]}:{offset[3:5]}" for offset in offsets),
        "age_years": np.array([metadata.age_years for metadata in stated], float),
        "message": [as_text(metadata.message) for metadata in stated],
    }
    for name in ("sex", "device", "patient_name", "patient_id", "birth_date"):
        columns[name] = _texts(getattr(metadata, name) for metadata in stated)
    for name in ("comments", "statements"):
        columns[name] = _texts("\n".join(getattr(metadata, name)) for metadata in stated)
    for name in MEASUREMENTS:
        columns[f"machine_{name}"] = np.array(
            [metadata.measurements.get(name) for metadata in stated], float
        )
    return Rows(columns)


def event_rows(stated: Sequence[Metadata]) -> Rows:
    events = [event for metadata in stated for event in metadata.events]
    start_s, stop_s = np.array([event[1:] for event in events], float).reshape(-1, 2).T
    columns = {
        "event": [as_text(event.text) for event in events],
        "start_s": start_s,
        "stop_s": stop_s,
    }
    return Rows(columns, np.array([len(metadata.events) for metadata in stated]))


def clock_rows(
    stated: Sequence[Metadata],
    at_s: Float[np.ndarray, " rows"],
    counts: Int[np.ndarray, " records"],
) -> Rows:
    """The clock columns for so many times in each record.

    A change to summer time is not followed.
    """
    any_day = dt.date(2000, 1, 1)
    starts = [
        metadata.time and dt.datetime.combine(metadata.date or any_day, metadata.time, None)
        for metadata in stated
    ]
    times = np.array(starts, "M8[us]").repeat(counts) + np.rint(1e6 * at_s).astype("m8[us]")
    has_date = np.repeat([metadata.date is not None for metadata in stated], counts)
    clock = _texts(text.partition("T")[2] for text in np.datetime_as_string(times, "s").tolist())
    return Rows(
        {"start_time": np.where(has_date, times, np.datetime64("NaT", "us")), "clock_time": clock},
        counts,
    )
