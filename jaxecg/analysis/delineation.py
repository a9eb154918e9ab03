"""From signals to the columns of their beats: detection, delineation and intervals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxecg.analysis.beats import Found, find_beats
from jaxecg.analysis.consensus import global_points
from jaxecg.analysis.intervals import (
    record_means,
    record_medians,
    rhythm,
    rr_and_usable,
    wave_intervals,
)
from jaxecg.analysis.waves import Delineation, find_waves
from jaxecg.engine.options import Options
from jaxecg.engine.signals import Signal
from jaxecg.slots import AMPLITUDES, INTERVALS, WAVE_POINTS

Columns = dict[str, np.ndarray]


class Analysis(NamedTuple):
    """The beats of all signals, one signal after the other."""

    found: Sequence[Found]
    starts: Int[np.ndarray, " signals+1"]
    beats: Columns
    rr_ms: Float[np.ndarray, " beats"]
    usable: Bool[np.ndarray, " beats"]
    #: With waves: the same columns for each lead of each signal in turn.
    lead_beats: Columns

    def records(self) -> Columns:
        """The summary of each signal."""
        columns = {
            "beats": np.diff(self.starts),
            **rhythm(self.rr_ms, self.starts),
            "usable_share": np.array([found.usable_share for found in self.found], float),
            "confidence": record_means(self.beats["confidence"], self.starts),
        }
        for name in (*INTERVALS, *AMPLITUDES) if self.lead_beats else ():
            values = np.where(self.usable, self.beats[name], np.nan)
            columns[name] = record_medians(values, self.starts)
        return columns


def analyse(
    signals: Sequence[Signal], found: Sequence[Found], delineator: str | None, options: Options
) -> Analysis:
    counts = np.array([len(own.r) for own in found], int)
    owner = np.repeat(np.arange(len(signals)), counts)
    r = np.concatenate([np.empty(0, np.int64), *(own.r for own in found)])
    confidence = np.concatenate([np.empty(0, np.float32), *(own.confidence for own in found)])
    fs = np.repeat([signal.fs for signal in signals], counts)
    per_slot = np.array([signal.together.per_slot for signal in signals], int)
    rr, usable = rr_and_usable(r, owner, [own.usable for own in found], per_slot)
    starts, rr_ms = np.cumsum([0, *counts]), rr * (1000 / fs)
    beats: Columns = {"r": r, "time_s": r / fs, "confidence": confidence}
    if delineator is None:
        return Analysis(found, starts, beats, rr_ms, usable, {})

    def with_waves(waves: Delineation, beat: np.ndarray | slice) -> Columns:
        points = dict(zip(WAVE_POINTS, waves.points.T, strict=True))
        return (
            {name: column[beat] for name, column in beats.items()}
            | points
            | wave_intervals(points, rr_ms[beat], fs[beat])
            | dict(zip(AMPLITUDES, waves.amplitudes.T, strict=True))
        )

    waves = _lead_waves(signals, found, delineator, options)
    if all(len(signal.leads) == 1 for signal in signals):
        columns = with_waves(waves, slice(None))
        return Analysis(found, starts, columns, rr_ms, usable, columns)

    rows, exists = _rows_of_leads(signals, counts, owner)
    sound = _usable_in_each_lead(signals, found, options)[rows] & exists
    sound = np.where(sound.any(axis=1, keepdims=True), sound, exists)
    for values in waves:
        values[rows[exists & ~sound]] = np.nan
    first = rows[np.arange(len(rows)), sound.argmax(axis=1)]
    joint = Delineation(
        global_points(waves.points, rows, sound, per_slot[owner]), waves.amplitudes[first]
    )
    beat = np.empty(len(waves.points), int)
    beat[rows[exists]] = np.nonzero(exists)[0]
    columns = with_waves(joint, slice(None))
    return Analysis(found, starts, columns, rr_ms, usable, with_waves(waves, beat))


def _lead_waves(
    signals: Sequence[Signal], found: Sequence[Found], method: str, options: Options
) -> Delineation:
    pairs = list(zip(signals, found, strict=True))
    traces = [lead._replace(anchors=own.r) for signal, own in pairs for lead in signal.leads]
    points, amplitudes = find_waves(traces, method, options)
    scales = [scale for signal in signals for scale in signal.millivolts]
    counts = np.array([len(own.r) for signal, own in pairs for _ in signal.leads], int)
    return Delineation(points, amplitudes * np.repeat(scales, counts)[:, None])


def _rows_of_leads(
    signals: Sequence[Signal], counts: Int[np.ndarray, " signals"], owner: Int[np.ndarray, " beats"]
) -> tuple[Int[np.ndarray, "beats leads"], Bool[np.ndarray, "beats leads"]]:
    """Where each lead of each beat is among the rows of all leads, and whether it exists."""
    leads = np.array([len(signal.leads) for signal in signals])
    before = np.cumsum(counts * (leads - 1)) - counts * (leads - 1)
    lead = np.arange(leads.max())
    rows = (np.arange(len(owner)) + before[owner])[:, None] + lead * counts[owner, None]
    exists = lead < leads[owner, None]
    return rows * exists, exists


def _usable_in_each_lead(
    signals: Sequence[Signal], found: Sequence[Found], options: Options
) -> Bool[np.ndarray, " rows"]:
    leads = [(lead, own.r) for s, own in zip(signals, found, strict=True) for lead in s.leads]
    alone = find_beats([lead for lead, _ in leads], "fusion", options)
    return np.concatenate(
        [own.usable[r // lead.per_slot] for (lead, r), own in zip(leads, alone, strict=True)]
    )
