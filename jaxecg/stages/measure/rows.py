"""What was measured on median beats, as the columns of the tables, with the reasons for nulls."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from jaxecg.engine.anchors import ranges
from jaxecg.engine.signals import Signal
from jaxecg.engine.stage import Rows
from jaxecg.io.read import Record
from jaxecg.methods.measuring.heights import WaveBounds
from jaxecg.methods.measuring.parameters import (
    BEAT_SLOTS,
    DERIVED,
    FLAT,
    LEAD_STATUSES,
    NOISY,
    R_SLOTS,
)
from jaxecg.methods.registry import MEASURER
from jaxecg.stages.delineate.intervals import corrected_qt
from jaxecg.stages.detect.series import BeatSeries
from jaxecg.stages.measure.columns import AXES, LEAD_HEIGHTS, LEAD_MEASUREMENT, MEASUREMENT
from jaxecg.stages.measure.measuring import MeasuredGroup

_NO_USABLE_BEAT = "no beat lies in usable signal"
_TOO_FEW = "there are fewer than {} whole beats of one shape that are on time"
_NO_LEAD = "every lead is flat or noisy"
_NO_P = "no P wave repeats before the QRS"
_NO_T = "the end of T cannot be told"
_NO_RR = "no RR interval lies in usable signal"
_NO_LIMBS = "axes need two sound limb leads with their standard names, such as I and II"
_LIMBS_DIFFER = "the limb leads contradict Einthoven's law; check their names and gains"
_NO_DIRECTION = "a wave is too small in the limb leads to have an axis"
_NO_UNIT = "heights need a voltage unit"


def as_tables(
    groups: Sequence[MeasuredGroup], signals: Sequence[Signal], series: BeatSeries
) -> dict[str, Any]:
    counts = np.zeros(len(signals), int)
    for group in groups:
        counts[group.records] = len(group.leads.names)
    first_lead = np.cumsum(counts) - counts
    records = _nulls(MEASUREMENT, len(counts)) | {"beats": np.zeros(len(counts), np.int64)}
    leads = _nulls(LEAD_MEASUREMENT, counts.sum())
    beats: list[Record | None] = [None] * len(counts)
    records["message"][:] = [own.message or _NO_USABLE_BEAT for own in series.records]
    for group in groups:
        for name, values in _record_columns(group).items():
            records[name][group.records] = values
        rows_of_leads, _ = ranges(first_lead[group.records], counts[group.records])
        for name, values in _lead_columns(group).items():
            leads[name][rows_of_leads] = values.ravel()
        for record, beat in zip(group.records, _as_records(group, signals), strict=True):
            beats[record] = beat
    for columns in (records, leads):
        columns.update({name: x.astype(str) for name, x in columns.items() if x.dtype == object})
    return {
        "measurements": Rows(records),
        "lead_measurements": Rows(leads, counts),
        "median_beats": beats,
    }


def _nulls(columns: Any, count: int) -> dict[str, np.ndarray]:
    return {
        name: np.full(count, "", object) if own.type == "text" else np.full(count, np.nan)
        for name, own in columns.items()
    }


def _record_columns(group: MeasuredGroup) -> dict[str, Any]:
    found = group.found
    slot_s = found.samples.shape[2] / BEAT_SLOTS / group.fs
    at: Any = WaveBounds._make((found.bounds.T.astype(float) + R_SLOTS) * slot_s)
    qt_ms, is_measured = 1000 * (at.t_off - at.qrs_on), ~np.isnan(at.qrs_on)
    left_out = (found.status == FLAT) | (found.status == NOISY)
    return {
        "p_ms": 1000 * (at.p_off - at.p_on),
        "pr_ms": 1000 * (at.qrs_on - at.p_on),
        "qrs_ms": 1000 * (at.qrs_off - at.qrs_on),
        "qt_ms": qt_ms,
        **corrected_qt(qt_ms, group.rr_ms),
        "rr_ms": group.rr_ms,
        **dict(zip(AXES, found.axes_deg.T, strict=True)),
        "beats": group.beats,
        "leads_left_out": _listed(left_out, group.leads.names, ","),
        "message": _messages(group, at),
        **{f"{name}_s": time for name, time in at._asdict().items()},
        "r_s": np.where(is_measured, R_SLOTS * slot_s, np.nan),
    }


def _listed(chosen: np.ndarray, words: Sequence[str], between: str) -> list[str]:
    """For each row, the words of its true columns."""
    return [between.join(compress(words, row)) for row in chosen.tolist()]


def _messages(group: MeasuredGroup, at: WaveBounds) -> list[str]:
    found, least = group.found, MEASURER.parameters.least_beats
    is_measured, has_enough = ~np.isnan(at.qrs_on), group.beats >= least
    lacks_axis = np.isnan(found.axes_deg) & ~np.isnan([at.p_on, at.qrs_on, at.t_off]).T
    lacks = {
        _NO_P: np.isnan(at.p_on),
        _NO_T: np.isnan(at.t_off),
        _NO_RR: np.isnan(group.rr_ms),
        _NO_LIMBS: ~found.is_spanned,
        _LIMBS_DIFFER: found.is_spanned & ~found.limbs_agree,
        _NO_DIRECTION: found.is_spanned & found.limbs_agree & lacks_axis.any(axis=1),
        _NO_UNIT: (np.isnan(group.in_millivolts) & (found.status <= DERIVED)).any(axis=1),
    }
    reasons = {_TOO_FEW.format(least): ~has_enough, _NO_LEAD: has_enough & ~is_measured}
    reasons |= {words: holds & is_measured for words, holds in lacks.items()}
    return _listed(np.stack(list(reasons.values()), axis=1), list(reasons), "; ")


def _lead_columns(group: MeasuredGroup) -> dict[str, np.ndarray]:
    found = group.found
    heights = np.moveaxis(found.heights, 2, 0) * group.in_millivolts
    return {
        "lead": np.tile(np.array(group.leads.names, object), len(group.records)),
        "status": np.array(LEAD_STATUSES, object)[found.status],
        **dict(zip(LEAD_HEIGHTS, heights, strict=True)),
        "noise_mv": found.noise * group.in_millivolts,
    }


def _as_records(group: MeasuredGroup, signals: Sequence[Signal]) -> list[Record | None]:
    names, source = group.leads.names, np.abs(group.leads.montage.mixture).argmax(axis=1)
    has_beat, is_plain = ~np.isnan(group.found.bounds).all(axis=1), group.in_millivolts == 1
    beats: list[Record | None] = [None] * len(group.records)
    for row in np.flatnonzero(has_beat).tolist():
        units = ["mV"] * len(names)
        for lead in np.flatnonzero(~is_plain[row]):
            channels = signals[group.records[row]].stored.channels
            units[lead] = channels[source[lead]].unit if channels else ""
        beats[row] = Record(group.found.samples[row].T, group.fs.item(row), list(names), units)
    return beats
