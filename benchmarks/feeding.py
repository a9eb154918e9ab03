"""How fast one core feeds devices, from shards to Parquet, and what that implies for a GPU node.

The four stand-in devices sleep for a set time, and then report a beat about every 0.8 s; for
`--measure` they repeat a CPU's first result. The rest of the run is real, and the shards are
already in memory. Each case runs nine times. Reading and checking the samples is the largest part
of the host's time, and most of the rest is spent once for each shard and each file of results.
"""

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


def run(shards: Path, options: dict[str, Any], device_ns: float = 0) -> jaxecg.Summary:
    out = shards.with_name("out")
    shutil.rmtree(out, ignore_errors=True)
    with stand_ins(DEVICES, device_ns):
        summary = jaxecg.run(shards, out, workers=1, **options)
    if summary.failed or summary.no_ecg:
        raise SystemExit(f"not all records were analysed: {summary}")
    return summary


def of_devices(summary: jaxecg.Summary, key: str) -> list[Any]:
    return [use[key] for use in summary.timings["devices"].values()]


def measure(shards: Path, options: dict[str, Any], load: Load) -> tuple[float, list[str]]:
    """The host's seconds for a record, and the table's cells."""
    run(shards, options)
    # Tiles hold more than the samples, so a trial run shows which speed matches the host's.
    trial = run(shards, options, device_ns=1)
    host, both, slower = [], [], []
    # In pairs, since the machine's speed drifts.
    for _ in range(TURNS):
        host.append(alone := run(shards, options))
        both.append(
            matched := run(shards, options, alone.seconds / max(of_devices(trial, "busy_s")))
        )
        slower.append(matched.seconds / max(alone.seconds, *of_devices(matched, "busy_s")))
    each = [run.seconds / load.records for run in host]
    scale, form = (1e6, "{:.0f} µs a record")
    if load is not STRIPS:
        scale, form = 1e9 / (load.seconds * load.fs * load.leads), "{:.2f} ns a sample"
    shares = [share for run in host + both for share in of_devices(run, "share")]
    return min(each), [
        f"{min(shares):.0%} to {max(shares):.0%}",
        f"{min(full for run in host + both for full in of_devices(run, 'full')):.0%}",
        f"**{form.format(scale * min(each))}** ({max(each) / min(each):.1f}x)",
        f"**{statistics.median(slower):.2f}x** ({max(slower):.2f}x)",
    ]


if __name__ == "__main__":
    WORK.mkdir(exist_ok=True)
    rows, ceilings = [], []
    for load in LOADS:
        with TemporaryDirectory(dir=WORK) as scratch:
            write_shards(shards := Path(scratch, "shards"), *load[1:])
            choices = {f"{load.records:,} of {load.title}": {"lead": "all"}}
            if load is STRIPS:
                choices["the same, first lead only"] = {}
                choices["the same, with `--measure`"] = {"measure": True}
            for title, options in choices.items():
                host_s, cells = measure(shards, options, load)
                rows.append([title, *cells])
                if load is STRIPS:
                    leads = load.leads if options else 1
                    ceilings.append(Ceiling(leads, "measure" in options, host_s))
    titles = [
        "records",
        "share of each device",
        "batches full",
        "instant devices",
        "devices as slow as the host: slowdown",
    ]
    write_table("performance", "feeding", titles, rows)
    write_estimate(ceilings)
