"""The beats of each record, and whether it holds any ECG."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxecg.analysis.kernels import beat_kernel
from jaxecg.engine.options import Options
from jaxecg.engine.stitching import TraceMarks, stitch_marks
from jaxecg.engine.tiling import Trace
from jaxecg.methods.common.quality import LEAST_SHARE, holds_ecg


class RecordBeats(NamedTuple):
    r: Int[np.ndarray, " beats"]
    confidence: Float[np.ndarray, " beats"]
    usable: Bool[np.ndarray, " slots"]

    @property
    def usable_share(self) -> float:
        return np.count_nonzero(self.usable) / max(len(self.usable), 1)

    @property
    def status(self) -> str:
        return "ok" if len(self.r) else "no_ecg"

    def unusable_spans(self, trace: Trace) -> Int[np.ndarray, "spans 2"]:
        """Start and stop, in samples."""
        edges = np.flatnonzero(np.diff(self.usable, prepend=True, append=True))
        return np.minimum(edges.reshape(-1, 2) * trace.per_slot, trace.length)


def find_beats(traces: Sequence[Trace], method: str, options: Options) -> list[RecordBeats]:
    """A trace that holds no ECG has no beats, and nothing of it is usable."""
    kernel = beat_kernel(method, options.weights)
    return list(map(_as_beats, stitch_marks(kernel, traces, options)))


def _as_beats(marks: TraceMarks) -> RecordBeats:
    r, confidence, usable = marks
    # In Python's own numbers, the share settles nearly every record far faster than `holds_ecg`.
    usable_slots, slots = int(np.count_nonzero(usable)), len(usable)
    if usable_slots >= LEAST_SHARE * slots or holds_ecg(usable, slots):
        return RecordBeats(r, confidence, usable)
    return RecordBeats(r[:0], confidence[:0], np.zeros_like(usable))
