"""Multi-segment WFDB records as one record, with gaps where a segment lacks a signal."""

from collections.abc import Callable

from jaxecg.errors import JaxEcgError
from jaxecg.io.leads import millivolts_per
from jaxecg.io.readers.joining import check_gaps, joined
from jaxecg.io.readers.wfdb.header import beside, header_lines, is_multi_segment, record_line
from jaxecg.io.readers.wfdb.signals import stored_samples
from jaxecg.io.record import Channel, Recording, check_channel, missing_end
from jaxecg.io.storage.access import Storage

OpenSegment = Callable[[str, list[str], Storage], Recording]

#: Segments times signals.
_MOST_STRETCHES = 1_000_000


def join_segments(
    path: str, lines: list[str], storage: Storage, open_segment: OpenSegment
) -> Recording:
    _, fs, declared = record_line(lines)
    listed = [_segment_line(line) for line in lines[1:]]
    opened: dict[str, Recording] = {}
    segments: list[tuple[int, int, str]] = []
    frames, warnings = 0, list[str]()
    for name, length in listed:
        if name != "~" and name not in opened:
            segment_path = beside(path, f"{name}.hea", storage) + ".gz" * path.endswith(".gz")
            if is_multi_segment(own_lines := header_lines(segment_path, storage)):
                raise JaxEcgError(f"its segment {name} has segments itself; correct the header")
            opened[name] = open_segment(segment_path, own_lines, storage)
            warnings += opened[name].warnings
        if name != "~":
            segments.append((frames, length, name))
        frames += length
    if declared not in (None, frames) or any(length < 0 for _, length in listed):
        raise JaxEcgError(
            f"the header declares a length of {declared}, but its segments add up to {frames}; "
            "copy it again"
        )
    layouts = opened[segments[0][2]].channels if segments else []
    if (stretches := len(segments) * len(layouts)) > _MOST_STRETCHES:
        raise JaxEcgError(
            f"its segments times its signals are {stretches:,}, and the limit is "
            f"{_MOST_STRETCHES:,}; split it"
        )
    channels = []
    for number, layout in enumerate(layouts):
        check_channel(layout)
        per_frame, parts = round(layout.fs / fs), list[tuple[int, Channel]]()
        if abs(per_frame * fs - layout.fs) > 1e-6 * fs:
            raise JaxEcgError("its segments have another rate than its header; correct the header")
        same = {
            name: _same_signal(number, layouts, segment.channels, is_fixed=listed[0][1] > 0)
            for name, segment in opened.items()
        }
        for start, length, name in segments:
            if not ((part := same[name]) and length):
                continue
            check_channel(part)
            if part.fs != layout.fs:
                raise JaxEcgError("its segments differ in rate; pass them one by one")
            if not opened[name].warnings:
                warnings += missing_end(part.length // per_frame, length, "sample", "a segment")
            part = part._replace(length=min(part.length, length * per_frame))
            if converted := _in_unit(part, (parts[0][1] if parts else part).unit):
                parts.append((start * per_frame, converted))
            else:
                warnings.append(f"segments of {layout.name} in {part.unit} are left out as gaps")
        channels.append(joined(layout._replace(length=frames * per_frame), parts))
    check_gaps(channels, sum(map(stored_samples, opened.values())))

    def verify() -> list[str]:
        return [warning for segment in opened.values() for warning in segment.verify()]

    return Recording(channels, True, tuple(dict.fromkeys(warnings)), verify)


def _segment_line(line: str) -> tuple[str, int]:
    try:
        name, length = line.split()
        return name, int(length)
    except ValueError as error:
        raise JaxEcgError("a segment's line cannot be read; correct the header") from error


def _same_signal(
    number: int, layouts: list[Channel], channels: list[Channel], is_fixed: bool
) -> Channel | None:
    """The segment's channel for one signal: by name, and of several with that name by its place."""
    name = layouts[number].name
    same = [channel for channel in channels if channel.name == name]
    place = sum(other.name == name for other in layouts[:number])
    if is_fixed and sorted(x.name for x in channels) != sorted(x.name for x in layouts):
        same, place = channels, number
    return same[place] if place < len(same) else None


def _in_unit(channel: Channel, unit: str) -> Channel | None:
    stored_scale, wanted = millivolts_per(channel.unit), millivolts_per(unit)
    if stored_scale and wanted:
        return channel._replace(unit=unit, gain=channel.gain * (wanted / stored_scale))
    return channel if channel.unit.lower() == unit.lower() else None
