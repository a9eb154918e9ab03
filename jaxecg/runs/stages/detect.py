"""The stage that finds the beats and the unusable spans, and sums up each record."""

import numpy as np

from jaxecg.analysis.beats import beats_in, unusable_spans
from jaxecg.analysis.excerpts import prepare_excerpts
from jaxecg.analysis.series import BeatSeries, beat_series
from jaxecg.analysis.variability import is_normal_to_normal, nn_statistics
from jaxecg.runs.stages.interface import Output, Rows, Work


def apply(work: Work) -> Output:
    if work.job.rhythm:
        prepare_excerpts(work.stream)
    series = beat_series(work.signals, beats_in(work.stream, work.job.method))
    tables = {
        "beats": Rows(series.columns(), series.rows.counts),
        "unusable": _unusable(work, series),
        "records": _records(work, series),
    }
    return Output(tables, findings=series)


def _unusable(work: Work, series: BeatSeries) -> Rows:
    spans, record = unusable_spans(series.records, work.stream.lengths, work.stream.per_slot)
    (start, stop), counts = spans.T, np.bincount(record, minlength=len(work.records))
    fs = np.array([signal.fs for signal in work.signals])[record]
    return Rows({"start": start, "stop": stop, "start_s": start / fs, "stop_s": stop / fs}, counts)


def _variability(work: Work, series: BeatSeries) -> dict[str, np.ndarray]:
    if work.job.rhythm:
        # The stage that labels the beats fills these in.
        return dict.fromkeys(("sdnn_ms", "rmssd_ms"), np.full(len(series.records), np.nan))
    return nn_statistics(series, is_normal_to_normal(series))


def _records(work: Work, series: BeatSeries) -> Rows:
    fs = np.array([signal.fs for signal in work.signals])
    samples = work.stream.lengths
    pairs = zip(work.records, series.records, strict=True)
    return Rows(
        {
            "status": [found.status for found in series.records],
            "message": [
                found.message and (own.no_channel or found.message) for own, found in pairs
            ],
            "lead": [",".join(record.leads.names) for record in work.records],
            "fs": fs,
            "samples": samples,
            "duration_s": samples / fs,
            "beats": series.rows.counts,
            "heart_rate_bpm": 60_000 / series.rows.means(series.rr_ms),
            **_variability(work, series),
            "usable_share": [found.usable_share for found in series.records],
            "confidence": series.rows.means(series.confidence),
        }
    )
