"""The `:paper` methods beside the tests' sequential references, and their speed."""

import importlib
import sys
import time
from collections.abc import Iterable
from pathlib import Path

import numpy as np

import jaxecg
from benchmarks.pages import write_table
from benchmarks.papers import METHODS
from benchmarks.records import cases
from jaxecg.evaluation.matching import pair

FS = 360
#: Half-hour records of one patient, which are joined to one that the engine has to cut.
JOINED = ("201", "202")


def agreeing(expected: Iterable[np.ndarray], detected: Iterable[np.ndarray]) -> float:
    """The percentage of beats within a sample of one another, out of all beats of either."""
    counts = [
        (len(pair(a, b, 1.5)[0]), len(a) + len(b)) for a, b in zip(expected, detected, strict=True)
    ]
    same, both = np.sum(counts, axis=0)
    return 100 * same / (both - same)


if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parent.parent / "tests"))
    references = importlib.import_module("papers_by_the_letter").DETECTORS
    signals = [case.signal for case in cases("mitdb")]
    hour = [np.concatenate([case.signal for case in cases("mitdb") if case.name in JOINED])]
    rows = []
    for name in METHODS:
        method, seconds = f"{name}:paper", []
        for form in (name, method):
            jaxecg.detect_batch(signals[:1], FS, form)
            start = time.perf_counter()
            beats = jaxecg.detect_batch(signals, FS, form)
            seconds.append(time.perf_counter() - start)
        whole = agreeing(map(references[name], signals), beats)
        cut = agreeing(map(references[name], hour), jaxecg.detect_batch(hour, FS, method))
        rows.append([f"`{method}`", whole, cut, f"{seconds[1] / seconds[0]:.0f}x"])
    titles = ["beats that agree, %", "mitdb", "201 and 202 joined, and cut", "time / tuned form"]
    write_table("papers", "agreement", titles, rows)
