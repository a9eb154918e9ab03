"""The detector's rows of `unusable` and of `records`."""

import numpy as np

from jaxecg.engine.stage import Rows, Work
from jaxecg.io.results.coded import Coded
from jaxecg.stages.detect.beats import unusable_spans
from jaxecg.stages.detect.series import BeatSeries
from jaxecg.stages.detect.variability import unlabelled_statistics


def unusable_rows(work: Work, series: BeatSeries) -> Rows:
    spans, record = unusable_spans(series.detected, work.stream.lengths, work.stream.per_slot)
    (start, stop), counts = spans.T, np.bincount(record, minlength=len(work.signals))
    fs = work.signals.fs[record]
    return Rows({"start": start, "stop": stop, "start_s": start / fs, "stop_s": stop / fs}, counts)


def record_rows(work: Work, series: BeatSeries, with_variability: bool) -> Rows:
    signals, detected, samples = work.signals, series.detected, work.stream.lengths
    fs, messages = signals.fs, detected.messages
    if any(kind.no_channel for kind in signals.kinds):
        (empty,) = signals.waveforms.each(
            [bool(kind.no_channel) for kind in signals.kinds]
        ).nonzero()
        messages = messages.replaced(
            empty, signals.text(lambda signal: signal.no_channel).take(empty)
        )
    return Rows(
        {
            "status": Coded(["ok", "no_ecg"], detected.lacks_ecg.astype(np.int32)),
            "message": messages,
            "lead": signals.text(lambda signal: ",".join(signal.stored.names)),
            "fs": fs,
            "samples": samples,
            "duration_s": samples / fs,
            "beats": series.rows.counts,
            "heart_rate_bpm": 60_000 / series.rows.means(series.rr_ms),
            **(unlabelled_statistics(series) if with_variability else {}),
            "usable_share": detected.usable_shares,
            "confidence": series.rows.means(series.confidence),
        }
    )
