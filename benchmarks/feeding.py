"""How fast one core feeds devices, from shards to Parquet, and what that implies for a GPU node."""

import shutil
import statistics
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import jaxecg
from benchmarks.pages import write_table
from benchmarks.records import WORK
from benchmarks.sizing import Ceiling, write_estimate
from benchmarks.stand_ins import stand_ins
from jaxecg.synthetic.shards import write_shards

DEVICES, TURNS = 4, 9


class Load(NamedTuple):
    title: str
    records: int
    seconds: float
    fs: float
    leads: int


STRIPS = Load("ten seconds, twelve leads", 32_000, 10, 500, 12)
LOADS = [
    STRIPS,
    Load("half an hour, one lead", 3000, 1800, 360, 1),
    Load("a day, three leads", 32, 86_400, 250, 3),
]


def run(shards: Path, lead: str | None, device_ns: float = 0) -> jaxecg.Summary:
    out = shards.with_name("out")
    shutil.rmtree(out, ignore_errors=True)
    with stand_ins(DEVICES, device_ns):
        summary = jaxecg.run(shards, out, lead=lead, workers=1)
    if summary.failed or summary.no_ecg:
        raise SystemExit(f"not all records were analysed: {summary}")
    return summary


def of_devices(summary: jaxecg.Summary, key: str) -> list[Any]:
    return [use[key] for use in summary.timings["devices"].values()]


def measure(shards: Path, lead: str | None, samples: float) -> tuple[float, list[str]]:
    """The host's ns a sample, and the table's cells."""
    # Tiles hold more than the samples, so a trial run shows which speed matches the host's.
    trial = run(shards, lead, device_ns=1)
    host, both, slower = [], [], []
    # In pairs, since the machine's speed drifts.
    for _ in range(TURNS):
        host.append(alone := run(shards, lead))
        both.append(matched := run(shards, lead, alone.seconds / max(of_devices(trial, "busy_s"))))
        slower.append(matched.seconds / max(alone.seconds, *of_devices(matched, "busy_s")))
    ns = [own.seconds * 1e9 / samples for own in host]
    shares = [share for own in host + both for share in of_devices(own, "share")]
    return min(ns), [
        f"{min(shares):.0%} to {max(shares):.0%}",
        f"{min(full for own in host + both for full in of_devices(own, 'full')):.0%}",
        f"**{min(ns):.2f}** ({max(ns):.2f})",
        f"**{statistics.median(slower):.2f}x** ({max(slower):.2f}x)",
    ]


if __name__ == "__main__":
    WORK.mkdir(exist_ok=True)
    rows, ceilings = [], []
    for load in LOADS:
        with TemporaryDirectory(dir=WORK) as scratch:
            write_shards(shards := Path(scratch, "shards"), *load[1:])
            choices = {f"{load.records:,} of {load.title}": load.leads}
            if load is STRIPS:
                choices["the same, first lead only"] = 1
            for title, leads in choices.items():
                samples = load.records * load.seconds * load.fs * leads
                host_ns, cells = measure(shards, "all" if leads > 1 else None, samples)
                rows.append([title, *cells])
                if load is STRIPS:
                    ceilings.append(Ceiling(load.seconds, load.fs, leads, host_ns))
    titles = [
        "records",
        "share of each device",
        "batches full",
        "instant devices: ns a sample",
        "devices as slow as the host: slowdown",
    ]
    write_table("scale", "feeding", titles, rows)
    write_estimate(ceilings)
