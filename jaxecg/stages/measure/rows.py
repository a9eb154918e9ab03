"""What was measured on median beats, as the columns of the tables, with the reasons for nulls."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxecg.engine.records import Signals
from jaxecg.engine.stage import Rows
from jaxecg.io.results.coded import Coded
from jaxecg.io.shards.signals import SignalGroup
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
from jaxecg.stages.measure.groups import Layouts, MeasuredGroup, only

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

PerLead = Bool[np.ndarray, "records leads"]


def as_tables(
    groups: Sequence[MeasuredGroup], signals: Signals, layouts: Layouts, series: BeatSeries
) -> dict[str, Any]:
    counts = np.zeros(len(signals), int)
    for group in groups:
        counts[group.records] = len(group.leads.names)
    first_lead, beats = np.cumsum(counts) - counts, []
    records = _nulls(MEASUREMENT, len(counts)) | {"beats": np.zeros(len(counts), np.int64)}
    leads = _nulls(LEAD_MEASUREMENT, counts.sum())
    words, codes = series.found.messages
    records["message"] = Coded([own or _NO_USABLE_BEAT for own in words], codes)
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
        name: empty if own.type == "text" else np.full(count, np.nan)
        for name, own in columns.items()
    }


def _fill(columns: dict[str, Any], rows: Int[np.ndarray, " rows"], values: dict[str, Any]) -> None:
    for name, own in values.items():
        if isinstance(own, Coded):
            columns[name] = columns[name].replaced(rows, own)
        else:
            columns[name][rows] = own.ravel()


def _record_columns(
    group: MeasuredGroup, fs: Float[np.ndarray, " records"], lacks_unit: PerLead
) -> dict[str, Any]:
    found = group.found
    slot_s = found.samples[0].shape[2] / BEAT_SLOTS / fs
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
        "message": _messages(group, at, lacks_unit),
        **{f"{name}_s": time for name, time in at._asdict().items()},
        "r_s": np.where(is_measured, R_SLOTS * slot_s, np.nan),
    }


def _listed(chosen: np.ndarray, words: Sequence[str], between: str) -> Coded:
    """For each row, the words of its true columns."""
    bits = np.packbits(chosen, axis=1)
    _, first, codes = np.unique(bits.view(f"V{bits.shape[1]}").ravel(), True, True)
    return Coded.of([between.join(compress(words, row)) for row in chosen[first].tolist()]).take(
        codes
    )


def _messages(group: MeasuredGroup, at: WaveBounds, lacks_unit: PerLead) -> Coded:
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
        _NO_UNIT: (lacks_unit & (found.status <= DERIVED)).any(axis=1),
    }
    reasons = {_TOO_FEW.format(least): ~has_enough, _NO_LEAD: has_enough & ~is_measured}
    reasons |= {words: holds & is_measured for words, holds in lacks.items()}
    return _listed(np.stack(list(reasons.values()), axis=1), list(reasons), "; ")


def _lead_columns(group: MeasuredGroup, lacks_unit: PerLead) -> dict[str, Any]:
    found, names = group.found, Coded.of(group.leads.names)
    in_millivolts = np.where(lacks_unit, np.nan, 1)
    return {
        "lead": Coded(names.values, np.tile(names.codes, len(group.records))),
        "status": Coded(LEAD_STATUSES, found.status.ravel()),
        **{name: found.heights[..., k] * in_millivolts for k, name in enumerate(LEAD_HEIGHTS)},
        "noise_mv": found.noise * in_millivolts,
    }


def _as_signals(
    group: MeasuredGroup,
    signals: Signals,
    stored: Int[np.ndarray, "records stored"],
    lacks_unit: PerLead,
) -> list[SignalGroup]:
    """Those that have a median beat, if any has."""
    has_beat = ~np.isnan(group.found.bounds).all(axis=1)
    records, lacks = group.records[has_beat], lacks_unit[has_beat].ravel()
    units = Coded(["mV"], np.zeros(len(lacks), np.int32))
    if lacks.any():
        source = stored[has_beat][:, np.abs(group.leads.montage.mixture).argmax(axis=1)]
        units = units.replaced(
            lacks, signals.lead_text(lambda x: x.units).take(source.ravel()[lacks])
        )
    parts = only(group.found.samples, has_beat)
    return (
        [SignalGroup(records, parts, signals.fs[records], group.leads.names, units)]
        if parts
        else []
    )
