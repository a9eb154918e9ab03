"""The array functions beside the peers, on one core."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

import jaxecg
from benchmarks import peers
from benchmarks.pages import write_table
from benchmarks.records import Case, cases
from benchmarks.timing import runs_in_turn, spread, time_alternately, times_as_fast

#: Takes all signals, and their rate.
Work = Callable[[list[np.ndarray], float], Any]

TITLES = ["work", "peer", "jaxecg, ns a sample", "peer, ns a sample", "speed", "time / reading"]


def in_a_loop(function: Callable[[np.ndarray, float], Any]) -> Work:
    return lambda signals, fs: [function(x, fs) for x in signals]


_OTHERS: dict[str, Work] = {
    **{
        name: in_a_loop(function)
        for name, function in (peers.DETECTORS | peers.DELINEATORS).items()
    },
    "AnuSamAlgorithm": in_a_loop(peers.anusam_beats),
    "`delineate_batch`": jaxecg.delineate_batch,
}


def race(
    title: str, chosen: Sequence[Case], ours: Work, other: str, turns: int = 7
) -> list[object]:
    signals, fs = [case.signal for case in chosen], chosen[0].fs
    works = ours, _OTHERS[other], in_a_loop(lambda x, _: x.max())
    our_runs, theirs, read = runs_in_turn(
        *(partial(work, signals, fs) for work in works), turns=turns
    )
    cells = (spread(runs, 1e9 / sum(map(len, signals))) for runs in (our_runs, theirs))
    return [
        title,
        other,
        *cells,
        times_as_fast(our_runs, theirs),
        f"{min(our_runs) / min(read):,.0f}",
    ]


def against_peers() -> None:
    mitdb, ludb = cases("mitdb"), cases("ludb", None, waves=True)
    detect, delineate = in_a_loop(jaxecg.detect), in_a_loop(jaxecg.delineate)
    rows = [
        race("`detect_batch`, mitdb", mitdb, jaxecg.detect_batch, "sleepecg", 15),
        race("the same", mitdb, jaxecg.detect_batch, "AnuSamAlgorithm", 15),
        race("the same, 8 records", mitdb[:8], jaxecg.detect_batch, "NeuroKit2"),
        race("the same, 2 records", mitdb[:2], jaxecg.detect_batch, "wfdb XQRS"),
        race("`detect_batch`, LUDB", ludb, jaxecg.detect_batch, "sleepecg", 15),
        race("a loop over `detect`, LUDB", ludb, detect, "sleepecg", 15),
        race("`delineate_batch`, a third of LUDB", ludb[::3], jaxecg.delineate_batch, "prominence"),
        race("a loop over `delineate`, the same", ludb[::3], delineate, "`delineate_batch`"),
    ]
    for method in ("dwt", "mexhat", "morph", "kmeans", "teager"):
        ours = partial(jaxecg.detect_batch, method=method)
        rows.append(race(f"`{method}`, mitdb", mitdb, ours, "sleepecg"))
    write_table("performance", "one core", TITLES, rows)


def _pink(white: np.ndarray) -> np.ndarray:
    spectrum = np.fft.rfft(white)
    return np.fft.irfft(spectrum / np.sqrt(np.arange(1, len(spectrum) + 1)))


def in_noise() -> None:
    ecg = [case.signal for case in cases("mitdb")]
    n, rng = len(ecg[0]), np.random.default_rng(0)
    inputs = {
        "mitdb": ecg,
        "nstdb": [case.signal for case in cases("nstdb")] * (len(ecg) // len(cases("nstdb"))),
        "white noise": [rng.standard_normal(n) for _ in ecg],
        "pink noise": [_pink(rng.standard_normal(n)) for _ in ecg],
        "hum": [np.sin(2 * np.pi * 50 / 360 * np.arange(n) + k) for k in range(len(ecg))],
        "a flat line": [np.full(n, k / 7) for k in range(len(ecg))],
    }
    calls = [partial(jaxecg.detect_batch, signals, 360) for signals in inputs.values()]
    *times, peer = time_alternately(*calls, partial(_OTHERS["sleepecg"], ecg, 360), summary=min)
    rows = [
        [name, time / times[0], time / peer, f"{sum(map(len, call())):,}"]
        for name, time, call in zip(inputs, times, calls, strict=True)
    ]
    titles = ["24 hours of", "time / ours on mitdb", "time / sleepecg's on mitdb", "beats"]
    write_table("performance", "noise", titles, rows)


if __name__ == "__main__":
    against_peers()
    in_noise()
