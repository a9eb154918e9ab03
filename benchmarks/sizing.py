"""A GPU node on paper: the host's measured ceiling beside the work of the compiled programs.

The device's work is counted in the programs as compiled for an A100, from stored integers to
results. The traffic is what each kernel reads and writes, as if the card had no cache.
"""

import json
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from benchmarks.pages import write_table
from jaxecg.engine.tiling import TILE_SLOTS
from jaxecg.methods.measuring.parameters import REPORTED_SLOTS
from jaxecg.slots import samples_per_slot
from tools.gpu.check import TABLE

#: An A100's float32 operations and bytes of memory a second, and the share that we assume we reach.
OPERATIONS, BYTES, REACHED = 19.5e12, 2.0e12, 1 / 2
#: Assumed: the seconds to launch a kernel, and the bytes a second between host and card.
LAUNCH_S, LINK = 5e-6, 12e9
RECORDS, STORED_LEADS, STORED_BYTES, SAMPLES = 10_000_000, 12, 2, 5000
_PER_SLOT = samples_per_slot(500)
#: The records in a full batch, by their analysed leads.
_ROWS = {1: 4096, 12: 341}


class Ceiling(NamedTuple):
    #: Those that are analysed.
    leads: int
    is_measured: bool
    host_s: float


def batch_work(ceiling: Ceiling) -> Counter[str]:
    """The device's work for one batch, from stored integers to results."""
    rows, width = _ROWS[ceiling.leads], TILE_SLOTS[0] * _PER_SLOT
    tiles = f"{rows}x{ceiling.leads}x{width}"
    names = [
        f"tiles {rows * ceiling.leads}x{width}",
        f"gaps {tiles}",
        f"settle {rows}x{TILE_SLOTS[0]}",
    ]
    names += [f"detect_fusion_sparing {tiles}"]
    names += [f"measure_strips_for_{ceiling.leads} {tiles}"] * ceiling.is_measured
    table = json.loads(TABLE.read_text())
    return sum((Counter(table[name]) for name in names), Counter[str]())


def estimate(ceiling: Ceiling) -> dict[str, str]:
    work, rows = batch_work(ceiling), _ROWS[ceiling.leads]
    operations, traffic = work["operations"] / rows, work["bytes"] / rows
    device_s = max(operations / OPERATIONS, traffic / BYTES) / REACHED
    device_s += work["launches"] * LAUNCH_S / rows
    slot_bytes = TILE_SLOTS[0] * STORED_BYTES + ceiling.is_measured * REPORTED_SLOTS * 4
    link_s = ceiling.leads * _PER_SLOT * slot_bytes / LINK
    stored = SAMPLES * STORED_LEADS * STORED_BYTES
    # A batch is sent while another computes.
    card_s, host_s = max(device_s, link_s), ceiling.host_s
    return {
        "launches for a batch, counted": f"{work['launches']} for {rows:,} records",
        "a record on the device, counted": f"{operations / 1e6:.0f} MFLOP, {traffic / 1e6:.1f} MB",
        "a record on one core, measured": f"{host_s * 1e6:.0f} µs",
        "a record on one A100": f"{device_s * 1e6:.1f} µs",
        "a record on the link to it": f"{link_s * 1e6:.1f} µs",
        "cores to keep it busy": f"{host_s / card_s:.1f}",
        "disk rate to keep it busy": f"{stored / card_s / 1e9:.0f} GB/s",
        "ten million records, if it is kept busy": f"{RECORDS * card_s / 60:.1f} min",
        "the same with one core": f"{RECORDS * max(host_s, card_s) / 60:.1f} min",
    }


def write_estimate(ceilings: Sequence[Ceiling]) -> None:
    columns = [estimate(ceiling) for ceiling in ceilings]
    titles = [
        "`--measure`"
        if ceiling.is_measured
        else f"beats from {ceiling.leads} of the {STORED_LEADS} leads"
        for ceiling in ceilings
    ]
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    write_table("performance", "estimate", ["", *titles], rows)
