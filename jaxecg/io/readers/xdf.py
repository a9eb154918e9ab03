"""XDF, as LabRecorder writes the streams of Lab Streaming Layer, through pyxdf."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Shaped

from jaxecg.errors import JaxEcgError, import_extra
from jaxecg.io.leads import is_ecg
from jaxecg.io.metadata import Event
from jaxecg.io.readers.joining import check_gaps, joined
from jaxecg.io.readers.text.clock import clock_of
from jaxecg.io.readers.text.columns import Column
from jaxecg.io.readers.text.grid import Clock
from jaxecg.io.record import Channel, Recording, check_lead_count, in_memory
from jaxecg.io.source import Hints, OpenFiles, Source
from jaxecg.slots import MIN_RATE_HZ

# pyxdf reads into a buffer, and reports to a logger, that all threads share.
_loading = threading.Lock()
_FEWEST_SAMPLES = 16


def open_record(source: Source, hints: Hints, files: OpenFiles) -> Recording:
    pyxdf = import_extra("pyxdf", "xdf")
    blob = files.storage.content(source.path)
    if blob.read(0, 4) != b"XDF:":
        raise JaxEcgError("it does not begin as XDF does; copy it again")
    # Its own smoothing of the stamps would spread a loss of less than a second over all samples.
    with _loading, _errors_logged() as errors, blob.open() as stream:
        streams, _ = pyxdf.load_xdf(stream, dejitter_timestamps=False)
    warnings = ["it is damaged or cut short, and only the rest is read"] * bool(errors)
    sampled = [stream for stream in streams if _is_sampled(stream)]
    if not sampled:
        raise JaxEcgError("it holds no stream of samples at a regular rate; record the ECG too")
    check_lead_count(sum(stream["time_series"].shape[1] for stream in sampled))

    longest = max((stream["time_stamps"] for stream in sampled), key=np.ptp)
    overlap = [
        x["time_stamps"][0] <= longest[-1] and longest[0] <= x["time_stamps"][-1] for x in sampled
    ]
    origin_s = min(
        (x["time_stamps"][0] for x, overlaps in zip(sampled, overlap, strict=True) if overlaps),
        default=longest[0],
    )
    channels: list[Channel] = []
    for xdf_stream, overlaps in zip(sampled, overlap, strict=True):
        name, clock = _text(xdf_stream["info"], "name"), _clock(xdf_stream)
        doubts = clock.warnings + ("its times lie outside the others', so it begins at 0",) * (
            not overlaps
        )
        lead_in = round((xdf_stream["time_stamps"][0] - origin_s) * clock.fs) if overlaps else 0
        stream_channels = _channels(xdf_stream, clock, lead_in)
        if clock.fs >= MIN_RATE_HZ and any(
            is_ecg(x.name, x.unit) is not False for x in stream_channels
        ):
            warnings += [f"stream {name}: {doubt.replace('line', 'sample')}" for doubt in doubts]
        channels += stream_channels
    check_gaps(channels, sum(stream["time_series"].size for stream in sampled))
    markers = [
        stream
        for stream in streams
        if _text(stream["info"], "channel_format") == "string" or not _rate(stream)
    ]
    return Recording(channels, warnings=tuple(warnings), events=partial(_events, markers, origin_s))


@contextmanager
def _errors_logged() -> Iterator[list[logging.LogRecord]]:
    """Collects the errors that pyxdf logs.

    pyxdf goes on after damage, and tells of it only there.
    """
    errors, logger = list[logging.LogRecord](), logging.getLogger("pyxdf.pyxdf")

    def keep(record: logging.LogRecord) -> bool:
        errors.extend([record] * (record.levelno >= logging.ERROR))
        return False

    logger.addFilter(keep)
    try:
        yield errors
    finally:
        logger.removeFilter(keep)


def _child(element: Any, name: str) -> Any:
    return (element.get(name) or [None])[0] if isinstance(element, dict) else None


def _text(element: Any, name: str) -> str:
    return text.strip() if isinstance(text := _child(element, name), str) else ""


def _rate(stream: Any) -> float:
    return float(_text(stream["info"], "nominal_srate") or 0)


def _is_sampled(stream: Any) -> bool:
    """Whether a stream holds evenly sampled numbers. Some apps declare no rate for their ECG."""
    stamps = stream["time_stamps"]
    if _text(stream["info"], "channel_format") == "string" or len(stamps) < _FEWEST_SAMPLES:
        return False
    return _rate(stream) > 0 or len(stamps) > MIN_RATE_HZ * max(np.ptp(stamps), 1)


def _clock(stream: Any) -> Clock:
    stamps, nominal = np.asarray(stream["time_stamps"], float), _rate(stream) or None
    numbers, columns = range(1, len(stamps) + 1), [Column("time", "s", stamps, "time")]

    def fitted(stated: float | None) -> Clock:
        with np.errstate(all="ignore"):
            return clock_of(columns, numbers, stated, None, lambda: list(stream["time_series"].T))

    try:
        return fitted(nominal)
    except JaxEcgError as error:
        if not nominal:
            raise
        cause = str(error).partition(";")[0]
    rows = np.arange(len(stamps))
    return Clock(nominal, rows, rows, (f"its stamps are not used, since {cause}",))


def _channels(stream: Any, clock: Clock, lead_in: int) -> list[Channel]:
    info, samples = stream["info"], stream["time_series"]
    listed = _child(_child(info, "desc"), "channels")
    described = (listed.get("channel") or []) if isinstance(listed, dict) else []
    clock.check_room(samples.shape[1])
    channels = []
    for number, values in enumerate(samples.T):
        about = described[number] if len(described) == samples.shape[1] else None
        channel = in_memory(
            _name(info, about), _text(about, "unit"), clock.fs, _placed(values, clock)
        )
        channels.append(
            joined(channel._replace(length=lead_in + channel.length), [(lead_in, channel)])
        )
    return channels


def _placed(values: Shaped[np.ndarray, " rows"], clock: Clock) -> Shaped[np.ndarray, " n"]:
    return values if clock.keeps(len(values)) else clock.samples(values)


def _name(info: Any, about: Any) -> str:
    """A channel's label, with its type if only that tells.

    An EEG amplifier's input may be an ECG.
    """
    label = _text(about, "label")
    for kind in (_text(about, "type"), _text(info, "type"), _text(info, "name")):
        if is_ecg(label, "") is None and is_ecg(kind, "") is not None:
            is_of_amplifier = "eeg" in kind.lower() and not is_ecg(kind, "")
            return label if is_of_amplifier else f"{kind} {label}".strip()
    return label


def _events(streams: list[Any], origin_s: float) -> list[Event]:
    events = [
        Event(" ".join(map(str, values)), at, at)
        for stream in streams
        if not _is_sampled(stream)
        for values, at in zip(
            stream["time_series"], (stream["time_stamps"] - origin_s).tolist(), strict=True
        )
    ]
    return sorted(events, key=lambda event: event.start_s)
