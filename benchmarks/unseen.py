"""Our beats for the benchmarks' cases, each from the weights that never saw its patient."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from benchmarks.records import Case
from jaxecg.engine.execution import execute
from jaxecg.engine.options import Options
from jaxecg.engine.signal_columns import Signals
from jaxecg.engine.signals import array_signal
from jaxecg.stages.detect import Detect
from jaxecg.stages.detect.beats import DetectedBeats, RecordBeats
from jaxecg.stages.detect.series import beat_series
from jaxecg.stages.detect.variability import unlabelled_statistics
from training.corpus import FOLDS, fold_folder, fold_of


def records(chosen: Sequence[Case]) -> list[RecordBeats]:
    by_number = {}
    for fold in range(FOLDS):
        in_fold = [number for number, case in enumerate(chosen) if fold_of(case.patient) == fold]
        signals = [array_signal(chosen[number].signal, chosen[number].fs, 1) for number in in_fold]
        work = execute([Detect()], signals, Options(weights=fold_folder(fold)))
        by_number |= zip(in_fold, work.findings["detect"].records(), strict=True)
    return [by_number[number] for number in range(len(chosen))]


def marks(chosen: Sequence[Case]) -> list[Float[np.ndarray, " beats"]]:
    """Our marks as whole samples, as the peers give theirs."""
    return [record.r.astype(float) for record in records(chosen)]


def marks_and_rmssd(
    chosen: Sequence[Case],
) -> tuple[list[Float[np.ndarray, " beats"]], Float[np.ndarray, " records"]]:
    """`precise_s` in samples, and `rmssd_ms`, as a run writes them."""
    signals = Signals([array_signal(case.signal, case.fs, 1) for case in chosen])
    series = beat_series(signals, DetectedBeats.of(records(chosen)))
    rmssd_ms = unlabelled_statistics(series)["rmssd_ms"]
    return [series.precise[span] for span in series.rows.spans()], rmssd_ms
