"""Whole processes on two cores, from files to Parquet, beside wfdb and sleepecg."""

import shutil
import sys
from collections.abc import Iterable, Sequence
from itertools import cycle, islice
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.pages import write_table
from benchmarks.records import WORK, headers
from benchmarks.timing import JAXECG, execute, runs_in_turn, spread, times_as_fast


def repeat_records(
    originals: Sequence[Path], count: int, folder: Path, suffix: str = ".dat"
) -> None:
    """Repeats the records as links, so that both sides read from the page cache."""
    for number, header in enumerate(islice(cycle(originals), count)):
        (copy := folder / str(number // len(originals))).mkdir(parents=True, exist_ok=True)
        for file in (header, header.with_suffix(suffix)):
            (copy / file.name).symlink_to(file.resolve())


def read_through(paths: Iterable[Path]) -> None:
    block = bytearray(1 << 20)
    for path in paths:
        with path.open("rb", buffering=0) as file:
            while file.readinto(block):
                pass


def race(database: str, count: int, title: str) -> list[list[object]]:
    with TemporaryDirectory(dir=WORK) as scratch:
        files, shards, out = (Path(scratch, name) for name in ("files", "shards", "out"))
        repeat_records(headers(database), count, files)
        execute(*JAXECG, "pack", files, "-o", shards)

        def ours(source: Path) -> None:
            execute(*JAXECG, "run", source, "-o", out)
            shutil.rmtree(out)

        ours(shards)
        peer, *times = runs_in_turn(
            lambda: execute(sys.executable, "-m", "benchmarks.peer_run", files, f"{out}.parquet"),
            lambda: ours(shards),
            lambda: ours(files),
            lambda: read_through(shards.glob("*.h5")),
            lambda: read_through(files.rglob("*.dat")),
            turns=3,
            warm_up=False,
        )
    return [
        [
            f"{title}, from {source}",
            spread(time),
            spread(peer),
            times_as_fast(time, peer),
            f"{min(time) / min(read):.0f}",
        ]
        for source, time, read in zip(("shards", "WFDB files"), times[:2], times[2:], strict=True)
    ]


if __name__ == "__main__":
    WORK.mkdir(exist_ok=True)
    rows = race("mitdb", 1994, "1,000 hours")
    rows += race("ludb", 20_000, "20,000 twelve-lead ten-second records")
    titles = ["`jaxecg run`", "jaxecg, s", "wfdb + sleepecg, s", "speed", "time / reading"]
    write_table("performance", "two cores", titles, rows)
