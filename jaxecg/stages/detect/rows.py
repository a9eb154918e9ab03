"""The detector's rows of `unusable` and of `records`."""

import numpy as np

from jaxecg.engine.stage import Rows, Work
from jaxecg.stages.detect.beats import unusable_spans
from jaxecg.stages.detect.series import BeatSeries
from jaxecg.stages.detect.variability import is_normal_to_normal, nn_statistics


def unusable_rows(work: Work, series: BeatSeries) -> Rows:
    spans, record = unusable_spans(series.records, work.stream.lengths, work.stream.per_slot)
    (start, stop), counts = spans.T, np.bincount(record, minlength=len(work.signals))
    fs = np.array([signal.fs for signal in work.signals])[record]
    return Rows({"start": start, "stop": stop, "start_s": start / fs, "stop_s": stop / fs}, counts)


def record_rows(work: Work, series: BeatSeries, with_variability: bool) -> Rows:
    fs = np.array([signal.fs for signal in work.signals])
    samples = work.stream.lengths
    pairs = zip(work.signals, series.records, strict=True)
    return Rows(
        {
            "status": [found.status for found in series.records],
            "message": [
                found.message and (own.no_channel or found.message) for own, found in pairs
            ],
            "lead": [",".join(signal.stored.names) for signal in work.signals],
            "fs": fs,
            "samples": samples,
            "duration_s": samples / fs,
            "beats": series.rows.counts,
            "heart_rate_bpm": 60_000 / series.rows.means(series.rr_ms),
            **(nn_statistics(series, is_normal_to_normal(series)) if with_variability else {}),
            "usable_share": [found.usable_share for found in series.records],
            "confidence": series.rows.means(series.confidence),
        }
    )
