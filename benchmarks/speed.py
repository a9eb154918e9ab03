"""The array functions beside the peers, on one core."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

import jaxecg
from benchmarks import peers
from benchmarks.pages import write_table
from benchmarks.records import Case, cases
from benchmarks.timing import time_alternately


def race(
    title: str, chosen: Sequence[Case], ours: Callable[..., Any], peer: str, turns: int = 7
) -> list[object]:
    signals, fs = [case.signal for case in chosen], chosen[0].fs
    theirs = (peers.DETECTORS | peers.DELINEATORS)[peer]
    seconds = time_alternately(
        lambda: ours(signals, fs), lambda: [theirs(x, fs) for x in signals], turns=turns
    )
    own, other = (1e9 * time / sum(map(len, signals)) for time in seconds)
    return [title, peer, f"{own:,.1f}", f"{other:,.1f}", f"**{other / own:.3g}x**"]


def against_peers() -> None:
    mitdb, ludb = cases("mitdb"), cases("ludb", None, waves=True)
    short = f"LUDB's {len(ludb):,} leads"
    rows = [
        race("`detect_batch`, mitdb", mitdb, jaxecg.detect_batch, "sleepecg"),
        race("the same, 8 records", mitdb[:8], jaxecg.detect_batch, "NeuroKit2", 3),
        race("the same, 2 records", mitdb[:2], jaxecg.detect_batch, "wfdb XQRS", 3),
        race(f"`detect_batch`, {short}", ludb, jaxecg.detect_batch, "sleepecg"),
        race(f"`delineate_batch`, {short}", ludb, jaxecg.delineate_batch, "prominence", 3),
    ]
    for method in ("dwt", "mexhat", "morph", "kmeans", "teager"):
        ours = partial(jaxecg.detect_batch, method=method)
        rows.append(race(f"`{method}`, mitdb", mitdb, ours, "sleepecg", 5))
    titles = ["work", "peer", "jaxecg, ns a sample", "peer, ns a sample", "speed"]
    write_table("performance", "one core", titles, rows)


def without_a_heart() -> None:
    ecg = [case.signal for case in cases("mitdb")]
    n, rng = len(ecg[0]), np.random.default_rng(0)
    inputs = {
        "mitdb": ecg,
        "white noise": [rng.standard_normal(n) for _ in ecg],
        "hum": [np.sin(2 * np.pi * 50 / 360 * np.arange(n) + k) for k in range(len(ecg))],
        "a flat line": [np.full(n, k / 7) for k in range(len(ecg))],
    }
    calls = [partial(jaxecg.detect_batch, signals, 360) for signals in inputs.values()]
    times = time_alternately(*calls)
    rows = [
        [name, time / times[0], f"{sum(map(len, call())):,}"]
        for name, time, call in zip(inputs, times, calls, strict=True)
    ]
    write_table("performance", "noise", ["24 hours of", "relative time", "beats"], rows)


if __name__ == "__main__":
    against_peers()
    without_a_heart()
