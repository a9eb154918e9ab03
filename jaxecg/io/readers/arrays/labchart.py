"""LabChart's export to MATLAB: all channels of all blocks in one vector, one after the other."""

import datetime as dt
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from jaxecg.errors import JaxEcgError
from jaxecg.io.metadata import Event, Metadata
from jaxecg.io.readers.arrays.facts import strings
from jaxecg.io.record import Recording, check_lead_count, in_memory

_NEEDED = {"data", "datastart", "dataend", "samplerate"}
#: MATLAB's number for the first day of 1970.
_DAY_OF_1970 = 719_529


def is_labchart(entries: Mapping[str, Any]) -> bool:
    return entries.keys() >= _NEEDED


class LabChartFile:
    """A MATLAB export of LabChart.

    Each block is a record: recording was stopped between them, perhaps for another patient.
    """

    def __init__(self, entries: Mapping[str, Any]) -> None:
        self._entries, self._titles = entries, strings(entries.get("titles", []))
        self._data, starts = np.asarray(entries["data"]).ravel(), np.asarray(entries["datastart"])
        self._titles = self._titles or [""] * len(np.atleast_1d(starts))
        check_lead_count(len(self._titles))
        blocks = starts.size // len(self._titles)
        self.records, self.size = blocks if blocks > 1 else None, self._data.nbytes

    def _of_block(self, name: str, block: int, otherwise: float = 0) -> list[float]:
        """One block's values of an entry.

        The entry has a row for each channel, and a column for each block.
        """
        table = np.asarray(self._entries.get(name, otherwise), float)
        shape = len(self._titles), self.records or 1
        return list(
            np.broadcast_to(table.reshape(shape) if table.size > 1 else table, shape)[:, block]
        )

    def recording(self, block: int) -> Recording:
        units = ["", *strings(self._entries.get("unittext", []))]
        names = ("datastart", "dataend", "samplerate", "unittextmap", "scaleoffset")
        columns = [self._of_block(name, block) for name in names]
        scales, channels = self._of_block("scaleunits", block, 1), []
        for title, scale, start, end, fs, unit, offset in zip(
            self._titles, scales, *columns, strict=True
        ):
            # A channel that was off in this block begins at -1.
            if start < 1:
                continue
            if not start <= end <= len(self._data):
                raise JaxEcgError(f"its channel {title!r} lies beyond its samples; export it again")
            samples = self._data[int(start) - 1 : int(end)]
            channel = in_memory(title, units[max(int(unit), 0)], float(fs), samples)
            channels.append(channel._replace(gain=1 / scale, baseline=-offset))
        return Recording(channels, metadata=partial(self._metadata, block))

    def _metadata(self, block: int) -> Metadata:
        """The metadata of one block.

        A row of `com` has a comment's channel, block, tick, type and the number of its text.
        """
        entries, events = self._entries, []
        if np.size(entries.get("com", ())) >= 5:
            texts, ticks_hz = strings(entries["comtext"]), np.ravel(entries["tickrate"])[block]
            for _, comment_block, tick, _, text in np.reshape(entries["com"], (-1, 5)).tolist():
                at_s = float(tick / ticks_hz)
                events += (
                    [Event(texts[int(text) - 1], at_s, at_s)] if comment_block == block + 1 else []
                )
        stated = Metadata(events=events)
        if "blocktimes" not in entries:
            return stated
        seconds = 86_400 * (float(np.ravel(entries["blocktimes"])[block]) - _DAY_OF_1970)
        start = dt.datetime(1970, 1, 1) + dt.timedelta(seconds=round(seconds, 3))
        return stated.starting(start.date(), start.time())
