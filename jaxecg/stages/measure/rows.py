"""What was measured on median beats, as the columns of the tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxecg.engine.signal_columns import Signals
from jaxecg.engine.stage import Rows
from jaxecg.io.results.coded import Coded
from jaxecg.io.shards.signals import SignalGroup
from jaxecg.methods.measuring.heights import WaveBounds
from jaxecg.methods.measuring.parameters import (
    BEAT_SLOTS,
    DERIVED,
    EXCHANGES,
    LEAD_STATUSES,
    R_SLOTS,
    REPORTED_SLOTS,
    UNDERIVABLE,
)
from jaxecg.stages.delineate.intervals import corrected_qt
from jaxecg.stages.detect.series import BeatSeries
from jaxecg.stages.measure.causes import NO_USABLE_BEAT
from jaxecg.stages.measure.columns import AXES, LEAD_HEIGHTS, LEAD_MEASUREMENT, MEASUREMENT, QUALITY
from jaxecg.stages.measure.groups import Layouts, MeasuredGroup, only
from jaxecg.stages.measure.reasons import listed, reasons_and_messages

#: From the first reported sample of a median beat to its R.
_R_SLOTS = R_SLOTS - (BEAT_SLOTS - REPORTED_SLOTS)

PerLead = Bool[np.ndarray, "records leads"]


def as_tables(
    groups: Sequence[MeasuredGroup], signals: Signals, layouts: Layouts, series: BeatSeries
) -> dict[str, Any]:
    counts = np.zeros(len(signals), int)
    for group in groups:
        counts[group.records] = len(group.leads.names)
    first_lead, beats = np.cumsum(counts) - counts, []
    records = _nulls(MEASUREMENT | QUALITY, len(counts))
    records |= {"beats": np.zeros(len(counts), np.int64), "swapped": np.full(len(counts), None)}
    leads = _nulls(LEAD_MEASUREMENT, counts.sum())
    words, codes = series.detected.messages
    records["reason"] = records["message"] = Coded(
        [word or NO_USABLE_BEAT for word in words], codes
    )
    for group in groups:
        fs, stored = signals.fs[group.records], layouts.leads_of(group.records)
        # For each reported lead: whether one that it is made of has no voltage unit.
        lacks_unit = (
            layouts.lacks_unit[stored].astype("f") @ (group.leads.montage.mixture != 0).T > 0
        )
        _fill(records, group.records, _record_columns(group, fs, lacks_unit))
        rows_of_leads = (
            first_lead[group.records, None] + np.arange(len(group.leads.names))
        ).ravel()
        _fill(leads, rows_of_leads, _lead_columns(group, lacks_unit))
        beats += _as_signals(group, signals, stored, lacks_unit)
    return {
        "measurements": Rows(records),
        "lead_measurements": Rows(leads, counts),
        "median_beats": beats,
    }


def _nulls(columns: Any, count: int) -> dict[str, Any]:
    empty = Coded([""], np.zeros(count, np.int32))
    return {
        name: empty
        if column.type == "text"
        else np.full(count, False if column.type == "bool" else np.nan)
        for name, column in columns.items()
    }


def _fill(columns: dict[str, Any], rows: Int[np.ndarray, " rows"], values: dict[str, Any]) -> None:
    for name, column in values.items():
        if isinstance(column, Coded):
            columns[name] = columns[name].replaced(rows, column)
        else:
            columns[name][rows] = column.ravel()


def _record_columns(
    group: MeasuredGroup, fs: Float[np.ndarray, " records"], lacks_unit: PerLead
) -> dict[str, Any]:
    measurement = group.measurement
    slot_s = measurement.samples[0].shape[2] / REPORTED_SLOTS / fs
    at: Any = WaveBounds._make((measurement.bounds.T.astype(float) + _R_SLOTS) * slot_s)
    qt_ms, is_measured = 1000 * (at.t_off - at.qrs_on), ~np.isnan(at.qrs_on)
    left_out = (measurement.status > DERIVED) & (measurement.status != UNDERIVABLE)
    reasons, messages = reasons_and_messages(group, at, lacks_unit)
    return {
        "p_ms": 1000 * (at.p_off - at.p_on),
        "pr_ms": 1000 * (at.qrs_on - at.p_on),
        "qrs_ms": 1000 * (at.qrs_off - at.qrs_on),
        "qt_ms": qt_ms,
        **corrected_qt(qt_ms, group.rr_ms),
        "rr_ms": group.rr_ms,
        **dict(zip(AXES, measurement.axes_deg.T, strict=True)),
        "beats": group.beats,
        "leads_left_out": listed(left_out, group.leads.names, ","),
        "message": messages,
        **{f"{name}_s": time for name, time in at._asdict().items()},
        "r_s": np.where(is_measured, _R_SLOTS * slot_s, np.nan),
        "acceptable": measurement.acceptable,
        "reason": reasons,
        "swapped": np.array(EXCHANGES)[measurement.swapped],
        "chest_swapped": measurement.chest_swapped,
        "paced": measurement.paced,
    }


def _lead_columns(group: MeasuredGroup, lacks_unit: PerLead) -> dict[str, Any]:
    measurement, names = group.measurement, Coded.of(group.leads.names)
    in_millivolts = np.where(lacks_unit, np.nan, 1)
    return {
        "lead": Coded(names.values, np.tile(names.codes, len(group.records))),
        "status": Coded(LEAD_STATUSES, measurement.status.ravel()),
        **{
            name: measurement.heights[..., k] * in_millivolts for k, name in enumerate(LEAD_HEIGHTS)
        },
        "noise_mv": measurement.noise * in_millivolts,
    }


def _as_signals(
    group: MeasuredGroup,
    signals: Signals,
    stored: Int[np.ndarray, "records stored"],
    lacks_unit: PerLead,
) -> list[SignalGroup]:
    """The median beats as signals, for the records that have one."""
    has_beat = ~np.isnan(group.measurement.heights).all(axis=(1, 2))
    records, lacks = group.records[has_beat], lacks_unit[has_beat].ravel()
    units = Coded(["mV"], np.zeros(len(lacks), np.int32))
    if lacks.any():
        source = stored[has_beat][:, np.abs(group.leads.montage.mixture).argmax(axis=1)]
        units = units.replaced(
            lacks, signals.lead_text(lambda x: x.units).take(source.ravel()[lacks])
        )
    parts = only(group.measurement.samples, has_beat)
    return (
        [SignalGroup(records, parts, signals.fs[records], group.leads.names, units)]
        if parts
        else []
    )
