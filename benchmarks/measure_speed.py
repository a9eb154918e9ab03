"""`run --measure` on two cores, from shards of real twelve-lead records to its tables."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.databases import repeat_records
from benchmarks.pages import write_table
from benchmarks.records import WORK, headers
from benchmarks.timing import JAXECG, Usage, execute, watched

_RECORDS, _WARMING_RECORDS = 48_000, 2_000
#: The flags of each run, and how often it is timed.
_RUNS = {"--measure": 3, "--lead all": 3, "--waves --lead all": 1}


def shards_of(count: int, folder: Path) -> Path:
    files, shards = folder / f"files{count}", folder / f"shards{count}"
    repeat_records(headers("chapman"), count, files, ".mat")
    execute(*JAXECG, "pack", files, "-o", shards)
    return shards


def timed(shards: Path, flags: str) -> Usage:
    out = shards.with_name("out")
    usage = watched([*JAXECG, "run", "-q", shards, "-o", out, *flags.split()])
    shutil.rmtree(out)
    return usage


if __name__ == "__main__":
    WORK.mkdir(exist_ok=True)
    with TemporaryDirectory(dir=WORK) as scratch:
        few, many = (shards_of(count, Path(scratch)) for count in (_WARMING_RECORDS, _RECORDS))
        rows = []
        for flags, turns in _RUNS.items():
            # The first run fills the cache of compiled code.
            timed(few, flags)
            short_s = timed(few, flags).seconds
            runs = sorted(timed(many, flags) for _ in range(turns))
            seconds = ", ".join(f"{run.seconds:.1f}" for run in runs)
            rate, peak_mb = _RECORDS / runs[0].seconds, runs[0].peak_mb
            running = (_RECORDS - _WARMING_RECORDS) / (runs[0].seconds - short_s)
            rows.append([f"`{flags}`", seconds, *(f"{x:,.0f}" for x in (rate, running, peak_mb))])
    rates = ["records a second", "after starting"]
    titles = [f"`run` on {_RECORDS:,} records", "each run, s", *rates, "MB a process"]
    write_table("performance", "measure", titles, rows)
