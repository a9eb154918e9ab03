"""BrainVision recordings, through MNE-Python.

MNE would follow whatever paths a header names, and takes only files on a disk. So it gets a copy
of the header that leads to the samples alone. The markers are read here, since MNE leaves out the
dates that tell how long a recording paused.
"""

import datetime as dt
import re
import shutil
import tempfile
import weakref
from bisect import bisect_right
from contextlib import suppress
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxecg.errors import JaxEcgError, import_extra
from jaxecg.io.metadata import Event, Metadata
from jaxecg.io.readers.joining import ALWAYS_PAUSED, check_gaps, check_pauses, joined, stretch
from jaxecg.io.readers.text.cells import decoded
from jaxecg.io.readers.wfdb.header import beside
from jaxecg.io.record import Channel, Recording, check_lead_count
from jaxecg.io.source import Hints, OpenFiles, Source
from jaxecg.io.storage.access import Storage
from jaxecg.io.storage.addresses import split, stem_and_suffix
from jaxecg.io.storage.blobs import Blob

_MOST_TEXT_BYTES = 64 << 20
_NEEDED = ("common infos", "binary infos", "ascii infos", "channel infos")
_NO_MARKERS = "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
#: After a pause of unknown length so much is left out, so that no interval reaches across it.
_SEAM_S = 0.25

Sections = dict[str, dict[str, str]]


class _Marker(NamedTuple):
    kind: str
    text: str
    start: int
    length: int
    date: dt.datetime | None


def _sections(path: str, storage: Storage) -> Sections:
    """The sections of a header or marker file, by their names in lower case."""
    sections: Sections = {}
    entries: dict[str, str] = {}
    for line in decoded(storage.content(path).read(0, _MOST_TEXT_BYTES)).splitlines():
        if title := re.fullmatch(r"\[(.*)\]\s*", line):
            entries = sections.setdefault(title[1].lower(), {})
        elif "=" in line and not line.startswith(";"):
            key, _, value = line.partition("=")
            entries[key.strip()] = value.strip()
    return sections


def _companion(path: str, header: Sections, key: str, storage: Storage) -> str | None:
    """The address of the data or marker file that the header names.

    Files that were renamed still name one another as before.
    """
    folder, name = split(path)
    named = (
        header.get("common infos", {}).get(key, "").replace("$b", stem := stem_and_suffix(name)[0])
    )
    suffix = stem_and_suffix(named)[1]
    possible = [folder + stem + suffix, beside(path, named, storage)] if suffix else []
    files = (candidate + gz for candidate in reversed(possible) for gz in ("", ".gz"))
    return next((file for file in files if storage.kind(file) == "file"), None)


def companions(path: str, storage: Storage) -> list[str]:
    header = _sections(path, storage)
    return list(
        filter(None, (_companion(path, header, x, storage) for x in ("DataFile", "MarkerFile")))
    )


class _Samples:
    """MNE's view of the samples, in a temporary folder that lasts as long as this does."""

    def __init__(self, header: Sections, blob: Blob) -> None:
        mne = import_extra("mne", "brainvision")
        folder = Path(tempfile.mkdtemp(prefix="jaxecg-"))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        if blob.path:
            # Windows may allow no link.
            with suppress(OSError):
                (folder / "x.eeg").symlink_to(blob.path)
        if not (folder / "x.eeg").is_symlink():
            with blob.open() as stream, (folder / "x.eeg").open("wb") as copy:
                shutil.copyfileobj(stream, copy)
        files = {"Codepage": "UTF-8", "DataFile": "x.eeg", "MarkerFile": "x.vmrk"}
        lines = ["Brain Vision Data Exchange Header File Version 1.0"]
        for name in _NEEDED:
            entries = header.get(name, {}) | (files if name == _NEEDED[0] else {})
            lines += [
                f"[{name.title().replace('Ascii', 'ASCII')}]",
                *map("=".join, entries.items()),
            ]
        (folder / "x.vhdr").write_text("\n".join(lines), "utf-8")
        (folder / "x.vmrk").write_text(_NO_MARKERS)
        self.raw = mne.io.read_raw_brainvision(folder / "x.vhdr", verbose="error")

    def read(self, number: int, start: int, stop: int) -> Float[np.ndarray, " n"]:
        """A channel's samples in its own unit.

        MNE gives volts, and keeps the factor as its `range`.
        """
        volts = self.raw.get_data([number], start, stop)[0] if start < stop else np.empty(0)
        return np.asarray(volts / self.raw.info["chs"][number]["range"], np.float32)


def open_record(source: Source, hints: Hints, files: OpenFiles) -> Recording:
    storage = files.storage
    header = _sections(source.path, storage)
    if not (common := header.get("common infos")) or "channel infos" not in header:
        raise JaxEcgError("it is no whole BrainVision header; copy it again")
    if common.get("DataType", "TIMEDOMAIN").upper() != "TIMEDOMAIN":
        raise JaxEcgError("it holds spectra and no samples; export the raw data")
    check_lead_count(count := int(common["NumberOfChannels"]))
    if not (data := _companion(source.path, header, "DataFile", storage)):
        raise JaxEcgError("the file of samples that it names is missing; put that beside it")
    samples = _Samples(header, storage.content(data, sniff=False))
    fs, length = float(samples.raw.info["sfreq"]), int(samples.raw.n_times)
    channels = []
    for number in range(count):
        name, _, _, unit, *_ = (header["channel infos"][f"Ch{number + 1}"] + ",,,").split(",")
        read = partial(samples.read, number)
        channels.append(
            Channel(name.replace(r"\1", ","), unit or "\u00b5V", fs, length, np.dtype("f4"), read)
        )

    marker_file = _companion(source.path, header, "MarkerFile", storage)
    markers = _markers(_sections(marker_file, storage)) if marker_file else []
    warnings = ("its marker file is missing, so its pauses are not known",) * (
        "MarkerFile" in common and not marker_file
    )
    if any(marker.start > length for marker in markers):
        warnings += ("its end is missing: some markers lie after its last sample",)
    segments = {
        x.start: x.date for x in markers if x.kind == "New Segment" and 0 <= x.start < length
    }
    starts = sorted({0, *segments})
    shifts, is_dated = _pauses([segments.get(at) for at in starts], starts, fs)
    if not all(is_dated):
        warnings += ("it has pauses of unknown length, which are left as short gaps",)
    if len(starts) > 1:
        channels = _with_pauses(channels, starts, shifts, is_dated)
    stated = Metadata(events=_events(markers, starts, shifts, fs))
    if first := segments.get(0):
        stated = stated.starting(first.date(), first.time())
    return Recording(channels, warnings=warnings, metadata=lambda: stated)


def _markers(sections: Sections) -> list[_Marker]:
    markers = []
    for line in sections.get("marker infos", {}).values():
        kind, text, position, length, _, stamp, *_ = (line + ",,,,,").split(",")
        date = None
        with suppress(ValueError):
            date = dt.datetime.strptime(stamp.strip(), "%Y%m%d%H%M%S%f")
        with suppress(ValueError):
            start = max(int(position) - 1, 0)
            markers.append(_Marker(kind, text.replace(r"\1", ","), start, int(length or 1), date))
    return markers


def _pauses(
    dates: list[dt.datetime | None], starts: list[int], fs: float
) -> tuple[list[int], list[bool]]:
    """How many samples later each segment lies than it is stored, and whether its date says so."""
    shifts, is_dated = [0], [True]
    for (before, after), (earlier, later) in zip(pairwise(dates), pairwise(starts), strict=True):
        pause = (
            round((after - before).total_seconds() * fs) - (later - earlier)
            if before and after
            else -1
        )
        shifts.append(shifts[-1] + max(pause, 0))
        is_dated.append(pause >= 0)
    check_pauses(shifts[-1] / fs)
    return shifts, is_dated


def _with_pauses(
    channels: list[Channel], starts: list[int], shifts: list[int], is_dated: list[bool]
) -> list[Channel]:
    fs, length = channels[0].fs, channels[0].length
    begins = [
        at + (not has_date) * round(_SEAM_S * fs)
        for at, has_date in zip(starts, is_dated, strict=True)
    ]
    spans = [
        segment
        for segment in zip(begins, [*starts[1:], length], shifts, strict=True)
        if segment[0] < segment[1]
    ]
    whole = [
        joined(
            x._replace(length=length + shifts[-1]),
            [(a + shift, stretch(x, a, b)) for a, b, shift in spans],
        )
        for x in channels
    ]
    check_gaps(whole, length * len(channels), ALWAYS_PAUSED)
    return whole


def _events(markers: list[_Marker], starts: list[int], shifts: list[int], fs: float) -> list[Event]:
    events = []
    for kind, text, start, length, _ in (
        marker for marker in markers if marker.kind != "New Segment"
    ):
        at = start + shifts[bisect_right(starts, start) - 1]
        events.append(
            Event("/".join(filter(None, (kind, text))), at / fs, (at + length * (length > 1)) / fs)
        )
    return events
