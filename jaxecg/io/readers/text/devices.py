"""Text exports whose header names the channels in a way of its own."""

import datetime as dt
import json
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from jaxecg.io.readers.text.cells import bare
from jaxecg.io.readers.text.first_row import MAX_HEADER_LINES

#: The name of a column that counts the rows, and begins again at a power of two.
SEQUENCE = "nSeq"

#: Day 0 of a spreadsheet's dates.
_EXCEL_EPOCH = dt.datetime(1899, 12, 30)
_NOTE = re.compile(r"(?<!\s)\s+#[*\d].*")

Label = tuple[str, str]


class Export(NamedTuple):
    #: What is no sample but looks like one has become a comment.
    lines: list[str]
    #: The name and the unit of each column that holds anything, or of the last ones.
    labels: Sequence[Label] = ()
    #: Keys and values of its header; and what was noted during recording, with the line's number.
    pairs: Sequence[tuple[str, str]] = ()
    notes: Sequence[tuple[int, str]] = ()


def device_export(lines: list[str]) -> Export:
    header = lines[:MAX_HEADER_LINES]
    return (
        _opensignals(lines, header)
        or _labchart(lines, header)
        or _biopac(lines, header)
        or Export(lines)
    )


def _opensignals(lines: list[str], header: list[str]) -> Export | None:
    """An OpenSignals export, or None.

    One line of JSON describes the columns of each device, and the sensor on each input.
    """
    if len(header) < 2 or "OpenSignals" not in header[0] or "{" not in header[1]:
        return None
    devices = json.loads(header[1][header[1].index("{") : header[1].rindex("}") + 1]).values()
    labels = []
    for device in sorted(devices, key=lambda channel: channel.get("position", 0)):
        columns, sensors = device.get("column", []), device.get("sensor", [])
        others = columns[: max(len(columns) - len(sensors), 0)]
        labels += [(name if name == SEQUENCE else f"marker {name}", "") for name in others]
        for name, sensor in zip(columns[len(others) :], sensors, strict=False):
            labels.append((name if sensor in ("RAW", "") else f"{sensor} {name}", ""))
    rates = [
        f"# sampling rate: {device['sampling rate']}"
        for device in devices
        if "sampling rate" in device
    ]
    pairs = [
        (key, str(x)) for device in devices for key, x in device.items() if key != "device name"
    ]
    return Export([rates[0] if rates else "#", "#", *lines[2:]], labels, pairs)


def _labchart(lines: list[str], header: list[str]) -> Export | None:
    """A LabChart export, or None. Lines such as `ChannelTitle=` have a cell for each channel."""
    pairs = (line.partition("=") for line in header[:20])
    facts = {key: [bare(x) for x in cells.rstrip().split("\t")[1:]] for key, _, cells in pairs}
    if not (names := facts.get("ChannelTitle")):
        return None
    units = [cell.rpartition(" ")[2] for cell in facts.get("Range", [])]
    # A channel that is converted to another unit has its name here, and the others have `*`.
    converted = facts.get("UnitName", [])
    units, converted = ([*listed, *[""] * len(names)] for listed in (units, converted))
    labels = [(name, converted[k].strip("*") or units[k]) for k, name in enumerate(names)]
    hidden = re.compile(r"(ExcelDateTime|TopValue|BottomValue|Range|UnitName|ChannelTitle)=")
    # Comments stand after the last cell of the row at which they were made.
    rows = (_NOTE.sub("", line) if "#" in line else line for line in lines)
    notes = [
        (number, text.strip())
        for number, line in enumerate(lines, 1)
        if "#" in line and (match := _NOTE.search(line))
        for text in re.split(r"#(?:\*|\d+)", match[0])[1:]
    ]
    start = []
    with suppress(KeyError, IndexError, ValueError, OverflowError):
        days = dt.timedelta(
            seconds=round(86_400 * float(facts["ExcelDateTime"][0].replace(",", ".")), 3)
        )
        start = [("start", (_EXCEL_EPOCH + days).isoformat())]
    return Export(["#" if hidden.match(line) else line for line in rows], labels, start, notes)


def _biopac(lines: list[str], header: list[str]) -> Export | None:
    """A BIOPAC export, or None.

    Each channel's name and unit have a line, and the columns' titles are followed by counts.
    """
    for at, line in enumerate(header[:4]):
        if (match := re.fullmatch(r"(\d+) channels?\s*", line)) and "/sample" in header[at - 1]:
            end = at + 1 + 2 * int(match[1])
            pairs = [bare(line) for line in header[at + 1 : end]]
            if len(header) < end + 2 or not (titles := re.match(r"(\w*)\W*CH\d", header[end])):
                return None
            time = [("time", titles[1].replace("milliSec", "ms"))] if titles[1] else []
            # Without a time column, the counts are known only by being whole and large.
            counts = re.fullmatch(r"(\W+\d+)+\W*" if time else r"\W*(\d{3,}+\W*)+", header[end + 1])
            is_counts = counts and "." not in header[end + 1]
            kept = ["#"] * (at - 1) + [header[at - 1]] + ["#"] * (end + 1 + bool(is_counts) - at)
            labels = [*time, *zip(pairs[::2], pairs[1::2], strict=True)]
            return Export(kept + lines[len(kept) :], labels)
    return None
