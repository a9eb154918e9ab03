"""Labels, episodes and HRV on one core beside the peers, and the memory of a week."""

import shutil
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import jaxecg
from benchmarks import peers, rhythm_peers
from benchmarks.pages import write_table
from benchmarks.records import WORK, cases
from benchmarks.scale import cell, holter
from benchmarks.timing import JAXECG, time_alternately, watched
from jaxecg.stages.rhythm import summary
from jaxecg.stages.shapes import grouping

_FLAGS = ((), ("--hrv",), ("--hrv", "--lead", "all"))


def speed_table() -> None:
    signals, fs = [case.signal for case in cases("mitdb")], cases("mitdb")[0].fs
    start = signals[0][: round(300 * fs)]
    times_s = jaxecg.assess(start, fs).precise_s
    races = {
        ("mitdb: beats, labels, episodes and HRV", "sleepecg, the beats alone", 15): (
            lambda: jaxecg.analyse_batch(signals, fs, hrv=True),
            lambda: [peers.sleepecg_beats(x, fs) for x in signals],
        ),
        ("five minutes: beats, labels and episodes", "openecg", 7): (
            lambda: jaxecg.analyse(start, fs, rhythm=True),
            lambda: rhythm_peers.openecg_rhythm(start, fs),
        ),
        ("five minutes of beats: `hrv`", "NeuroKit2, which has more measures", 7): (
            lambda: jaxecg.hrv(times_s),
            lambda: rhythm_peers.neurokit_hrv(times_s),
        ),
    }
    rows = []
    for (work, peer, turns), calls in races.items():
        ours, other = (1000 * x for x in time_alternately(*calls, turns=turns, summary=min))
        rows.append([work, peer, f"{ours:,.1f}", f"{other:,.1f}", f"**{other / ours:.3g}x**"])
    write_table("performance", "rhythm", ["work", "peer", "jaxecg, ms", "peer, ms", "speed"], rows)


def summary_table() -> None:
    """The time in the summary and in the shapes, over the rest of the same call."""
    signals, fs = [case.signal for case in cases("mitdb")], cases("mitdb")[0].fs
    spent_s: list[float] = []

    def timed(module: Any, name: str) -> Any:
        function = getattr(module, name)

        def call(*arguments: Any) -> Any:
            start = time.perf_counter()
            result = function(*arguments)
            spent_s.append(time.perf_counter() - start)
            return result

        return patch.object(module, name, call)

    turns = []
    with timed(summary, "summary_tables"), timed(grouping, "shape_tables"):
        for _ in range(15):
            spent_s.clear()
            start = time.perf_counter()
            jaxecg.analyse_batch(signals, fs, rhythm=True)
            turns.append(
                [time.perf_counter() - start - sum(spent_s), sum(spent_s[::2]), sum(spent_s[1::2])]
            )
    rest, *parts = (1000 * min(times) for times in zip(*turns, strict=True))
    cells = [f"{rest:,.0f}", *(f"{part:.1f} ({part / rest:.1%})" for part in parts)]
    titles = ["mitdb, ms", "beats and labels", "episodes and summary", "shapes"]
    write_table("performance", "summary", titles, [["`rhythm=True`", *cells]])


def _warm_run(scratch: Path, flags: tuple[str, ...]) -> str:
    """The cost of a second run. The first fills the cache of compiled code."""
    for _ in range(2):
        usage = watched([*JAXECG, "run", "-q", scratch / "in", "-o", scratch / "out", *flags])
        shutil.rmtree(scratch / "out")
    return cell(usage)


def memory_table() -> None:
    rows = []
    for title, hours in (("17 hours", 17), ("7 days", 168)):
        with TemporaryDirectory(dir=WORK) as scratch:
            holter(hours, Path(scratch, "in"))
            rows.append([title, *(_warm_run(Path(scratch), flags) for flags in _FLAGS)])
    write_table(
        "performance",
        "long records",
        ["one record of", "`run`", "with `--hrv`", "and all three leads"],
        rows,
    )


if __name__ == "__main__":
    WORK.mkdir(exist_ok=True)
    speed_table()
    summary_table()
    memory_table()
