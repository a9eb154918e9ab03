"""`jaxecg bench`."""

from typing import Any

import click

from jaxecg.cli import options
from jaxecg.cli.printing import print_json, print_table
from jaxecg.cli.setting import with_settings
from jaxecg.methods.registry import DETECTORS

_TITLES = {
    "method": "method", "batch_seconds": "batch s", "hours_per_second": "h of ECG/s",
    "ns_per_sample": "ns/sample", "compile_s": "compile s", "peak_memory_mb": "peak MB",
    "peak_device_memory_mb": "device MB", "limit": "limit", "busy": "devices busy",
}  # fmt: skip
#: These also get twelve-lead records, and their results are compared with the CPU's.
_ACCELERATORS = ("gpu", "tpu")
_STRIPS: dict[str, Any] = {"record_seconds": 10.0, "fs": 500.0, "leads": 12}


@click.command(context_settings={"show_default": True})
@click.option(
    "--method",
    "methods",
    type=click.Choice([*DETECTORS, "all"]),
    multiple=True,
    default=["fusion"],
    help="May be repeated. `all` leaves out those that end in :paper.",
)
@options.settings
@click.option(
    "--batch-seconds",
    "batches",
    type=options.POSITIVE,
    multiple=True,
    help="Signal in one call to a device. May be repeated.",
)
@options.device
@click.option("--waves", is_flag=True, help="Time delineation too.")
@click.option(
    "--hours",
    type=options.POSITIVE,
    show_default="10, and 100 with --device gpu or tpu",
    help="Synthetic ECG in each pass.",
)
@click.option("--record-seconds", type=options.POSITIVE, default=1800.0)
@click.option("--fs", type=options.POSITIVE, default=360.0)
@options.as_json
def bench(
    methods: tuple[str, ...],
    settings: tuple[str, ...],
    batches: tuple[float, ...],
    as_json: bool,
    **load: Any,
) -> None:
    """Measure throughput, compile time and memory of one process on this machine.

    Synthetic ECG goes from shards in a temporary folder to Parquet. The last columns say whether
    reading, the device or writing was the limit, and how busy each device was.

    With `--device gpu` the table also has twelve-lead records, with and without `--measure`, and
    says whether each result equals the CPU's.
    """
    from jaxecg.cli.throughput import Load, machine, measure_afresh

    tuned = [name for name, algorithm in DETECTORS.items() if not algorithm.whole_records]
    names = dict.fromkeys(
        method_name for name in methods for method_name in (tuned if name == "all" else [name])
    )
    chosen = [with_settings(name, settings) for name in names]
    is_compared = load["device"] in _ACCELERATORS
    # Ten hours would not fill one batch of an accelerator.
    load["hours"] = load["hours"] or (100.0 if is_compared else 10.0)
    loads = [
        Load(method_name, batch, **load) for method_name in chosen for batch in batches or [None]
    ]
    titles = _TITLES
    if is_compared:
        loads += [loads[0]._replace(**_STRIPS, measure=flag) for flag in (False, True)]
        titles = {"records": "records", "records_per_second": "records/s", **titles}
        titles["agreement"] = "results"
    rows = [measure_afresh(load, is_compared) for load in loads]
    if as_json:
        return print_json({**machine(), "results": rows})
    print_table([{**row, **_in_short(row)} for row in rows], titles)
    facts = {**machine(), "devices": rows[0]["devices"]}
    return click.echo(", ".join(f"{name} {value}" for name, value in facts.items()))


def _in_short(row: dict[str, Any]) -> dict[str, str]:
    timings, differing = row["timings"], row.get("differences_from_cpu", {})
    counts = ", ".join(f"{count:,} in {name}" for name, count in differing.items())
    agreement = f"DIFFER from the CPU's: {counts}" if differing else "equal the CPU's"
    busy = " ".join(f"{use['busy']:.0%}" for use in timings["devices"].values())
    return {"limit": timings["limit"], "busy": busy, "agreement": agreement}
