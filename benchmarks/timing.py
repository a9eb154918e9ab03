"""Timing calls and whole processes."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import psutil

JAXECG = (sys.executable, "-m", "jaxecg")


def runs_in_turn(
    *calls: Callable[[], Any], turns: int = 7, warm_up: bool = True
) -> list[list[float]]:
    """The seconds of each call's runs. They take turns, so that a busy machine slows all alike."""
    for call in calls if warm_up else ():
        call()
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(turns):
        for call_times, call in zip(times, calls, strict=True):
            start = time.perf_counter()
            call()
            call_times.append(time.perf_counter() - start)
    return times


def time_alternately(
    *calls: Callable[[], Any],
    turns: int = 7,
    warm_up: bool = True,
    summary: Callable[[list[float]], float] = statistics.median,
) -> list[float]:
    return list(map(summary, runs_in_turn(*calls, turns=turns, warm_up=warm_up)))


def spread(runs: Sequence[float], unit: float = 1, digits: int = 1) -> str:
    """The fastest run, with the slowest in brackets."""
    return f"{min(runs) * unit:,.{digits}f} ({max(runs) * unit:,.{digits}f})"


def times_as_fast(ours: Sequence[float], other: Sequence[float]) -> str:
    return f"**{min(other) / min(ours):.3g}x**"


def execute(*command: object, **more: Any) -> None:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **more)
    if done.returncode:
        raise SystemExit(done.stdout + done.stderr)


class Usage(NamedTuple):
    seconds: float
    #: Of the largest of its processes.
    peak_mb: float


def watched(command: Sequence[object], **more: Any) -> Usage:
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, **more)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(
                peak, *(member.memory_info().rss for member in (process, *process.children()))
            )
        time.sleep(0.05)
    if process.returncode:
        raise SystemExit(f"{command} failed")
    return Usage(time.perf_counter() - start, peak / 2**20)
