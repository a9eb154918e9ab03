"""Heart rate variability on the spans of a user's events."""

from collections.abc import Mapping

import numpy as np

from jaxecg.engine.stage import Rows, Work
from jaxecg.io.given.records import GivenRows
from jaxecg.methods.hrv.parameters import LONGEST_WINDOW_S
from jaxecg.stages.events.reading import doubt_about
from jaxecg.stages.hrv.columns import HRV_MEASURES
from jaxecg.stages.hrv.long_spans import long_spectrum
from jaxecg.stages.hrv.spans import Measures, NnSeries, Spans

_BANDS = ("vlf_ms2", "lf_ms2", "hf_ms2")
#: These cost no more for each beat in a day than in a window.
_ANY_LENGTH = tuple(
    name
    for name in HRV_MEASURES
    if name not in (*_BANDS, "total_power_ms2", "lf_hf_ratio", "sample_entropy")
)


def _of_long(series: NnSeries, spans: Spans, window_s: float) -> Measures:
    measured = series.measures(spans, _ANY_LENGTH, window_s)
    # The empty windows of an event that lies far outside its record could fill the memory.
    has_some = measured["nn_share"] >= 0.5
    for name, values in long_spectrum(series, spans.only(has_some)).items():
        measured[name] = np.full(len(has_some), np.nan)
        measured[name][has_some] = values
    return measured | {"total_power_ms2": np.sum([measured[name] for name in _BANDS], axis=0)}


def _measures(series: NnSeries, spans: Spans, window_s: float) -> Measures:
    """The HRV measures of the spans.

    Each spectrum's length is compiled, so those are the window's and its doublings.
    """
    doublings = np.ceil(np.log2(np.maximum(spans.seconds / window_s - 1e-9, 1)))
    doublings[spans.seconds * series.time_scale > LONGEST_WINDOW_S] = np.inf
    measures = {name: np.full(len(doublings), np.nan) for name in ("nn_share", *HRV_MEASURES)}
    for count in np.unique(doublings).tolist():
        chosen_spans = spans.only(doublings == count)
        if count == np.inf:
            measured = _of_long(series, chosen_spans, window_s)
        else:
            measured = series.measures(chosen_spans, tuple(HRV_MEASURES), window_s * 2**count)
        for name in measures.keys() & measured.keys():
            measures[name][doublings == count] = measured[name]
    return measures


def with_events(work: Work, given: Mapping[int, GivenRows], window_s: float) -> Rows:
    """The `hrv` rows: each record's windows, and then its events.

    `given` has those by record number.
    """
    series, (windows, counts) = work.findings["hrv"]["series"], work.findings["hrv"]["hrv"]
    for k, rows in given.items():
        if doubt := doubt_about(rows, series.duration_s[k]):
            work.signals.notes[k].append(doubt)
    record = np.repeat(
        np.array(list(given), int), [len(record_events.number) for record_events in given.values()]
    )
    events = {
        name: np.concatenate(
            [np.empty(0, kind), *(record_events.columns[name] for record_events in given.values())]
        )
        for name, kind in (("event", object), ("start_s", float), ("stop_s", float))
    }
    events |= _measures(series, Spans(record, events["start_s"], events["stop_s"]), window_s)
    windows = {**windows, "event": np.full(counts.sum(), None)}
    owner = np.append(np.arange(len(counts)).repeat(counts), record)
    order = owner.argsort(kind="stable")
    columns = {name: np.append(x, events[name])[order] for name, x in windows.items()}
    return Rows(columns, np.bincount(owner, minlength=len(counts)))
