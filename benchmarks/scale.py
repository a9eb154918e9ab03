"""`pack` and `run` on generated archives: time, memory, and the gain from a second core."""

import os
import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import wfdb

from benchmarks.databases import repeat_records
from benchmarks.pages import write_block, write_machine, write_table
from benchmarks.records import WORK
from benchmarks.timing import JAXECG, Usage, watched
from jaxecg.io.leads import STANDARD_LEADS
from jaxecg.synthetic.ecg import Heart, random_heart, synthesise

HOLTER_FS, HOUR_S = 250, 3600
HOUR = synthesise(HOUR_S, HOLTER_FS, Heart(ectopic_share=0.05))


def write_record(path: Path, lead: np.ndarray, fs: float, leads: int) -> Path:
    signal = lead[:, None] * np.linspace(1, 0.5, leads)
    scale = {"fmt": ["16"] * leads, "adc_gain": [1000] * leads, "baseline": [0] * leads}
    path.parent.mkdir(parents=True, exist_ok=True)
    names = list(STANDARD_LEADS[:leads])
    wfdb.wrsamp(path.name, fs, ["mV"] * leads, names, signal, write_dir=str(path.parent), **scale)
    return path.with_suffix(".hea")


def short_records(count: int, folder: Path) -> None:
    rng, kept = np.random.default_rng(0), folder.with_name("originals")
    leads = [synthesise(10, 500, random_heart(rng), seed=k).signal for k in range(200)]
    originals = [write_record(kept / f"r{k}", lead, 500, 12) for k, lead in enumerate(leads)]
    repeat_records(originals, count, folder)


def holter(hours: int, folder: Path) -> None:
    """Writes the same hour again and again, so that every beat's place is known."""
    header = write_record(folder / "holter", HOUR.signal, HOLTER_FS, 3)
    facts, samples = wfdb.rdheader(header.with_suffix("")), header.with_suffix(".dat")
    facts.sig_len *= hours
    facts.checksum = [hours * checksum % 2**16 for checksum in facts.checksum]
    facts.wrheader(write_dir=str(folder))
    samples.write_bytes(samples.read_bytes() * hours)


def check_last_hour(out: Path, hours: int) -> None:
    r = pd.read_parquet(out / "beats").r.to_numpy()
    first, last = (r[r // len(HOUR.signal) == k] % len(HOUR.signal) for k in (0, hours - 1))
    errors = [np.abs(hour - HOUR.r) for hour in (first, last)]
    shares = [
        f"{np.mean(error == 0):.1%} lie on the true sample, and the largest error in samples is "
        f"{error.max()}"
        for error in errors
    ]
    text = (
        f"In the week, {len(r):,} of {hours * len(HOUR.r):,} beats were found. "
        f"In its first hour {shares[0]}. In its last hour {shares[1]}."
    )
    write_block("performance", "positions", text)


def time_report(out: Path, records: int) -> None:
    page = out / "report.html"
    seconds = watched([*JAXECG, "report", out, "-o", page]).seconds
    size = page.stat().st_size / 1000
    write_block(
        "performance",
        "report",
        f"The report on {records:,} records: {seconds:.1f} s, {size:.0f} kB.",
    )


def cell(usage: Usage) -> str:
    return f"{usage.seconds:.1f} s, {usage.peak_mb:,.0f} MB"


def measure(title: str, write: Callable[[int, Path], None], size: int, cores: bool) -> list[object]:
    with TemporaryDirectory(dir=WORK) as scratch:
        files, shards, out = (Path(scratch, name) for name in ("files", "shards", "out"))
        write(size, files)

        def usage(command: str, source: Path, target: Path, cores: int = 2) -> Usage:
            shutil.rmtree(target, ignore_errors=True)
            pin = partial(os.sched_setaffinity, 0, sorted(os.sched_getaffinity(0))[:cores])
            return watched([*JAXECG, command, "-q", source, "-o", target], preexec_fn=pin)

        steps = [partial(usage, "pack", files, shards), partial(usage, "run", shards, out)]
        # The first `run` fills the cache of compiled code.
        both = [steps[0](), [steps[1]() for _ in range(2)][1]]
        row: list[object] = [title, *map(cell, both)]
        for step, run in zip(steps, both, strict=True):
            row.append(f"{step(1).seconds / run.seconds:.2f}x" if cores else None)
        if write is holter and size > 100:
            check_last_hour(out, size)
        if cores:
            time_report(out, size)
    return row


if __name__ == "__main__":
    WORK.mkdir(exist_ok=True)
    rows = [
        measure("10,000 twelve-lead ten-second records", short_records, 10_000, False),
        measure("100,000 of them", short_records, 100_000, True),
        measure("one record of 17 hours, three leads", holter, 17, False),
        measure("one of 7 days", holter, 168, False),
    ]
    titles = [
        "",
        "`pack`",
        "`run`",
        "`pack`: gain from a second core",
        "`run`: gain from a second core",
    ]
    write_table("performance", "archives", titles, rows)
    write_machine("performance", name="scale machine")
