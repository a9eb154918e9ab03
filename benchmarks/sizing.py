"""A GPU node on paper: the host's measured ceiling beside XLA's count of the device's work."""

from collections.abc import Sequence
from typing import Any, NamedTuple
from unittest.mock import patch

import jax
import numpy as np

from benchmarks.pages import write_table
from jaxecg.dsp.sparse import update_chosen
from jaxecg.engine.buffers import Buffer
from jaxecg.engine.decoding import Stored, make_tiles
from jaxecg.engine.tiling import TILE_SLOTS
from jaxecg.methods.common import complexes
from jaxecg.methods.fusion import wide
from jaxecg.methods.registry import DETECTORS
from jaxecg.slots import samples_per_slot
from jaxecg.stages.detect.kernel import tile_detector

#: The assumed GPU's float32 operations and bytes of memory a second, and the share that we reach.
OPERATIONS, BYTES, REACHED = 20e12, 2e12, 1 / 3
RECORDS, STORED_LEADS, STORED = 10_000_000, 12, np.dtype(np.int16)
_TILES = 256


class Ceiling(NamedTuple):
    seconds: float
    fs: float
    #: Those that are analysed.
    leads: int
    host_ns: float


def _on_every_fourth_slot(*arguments: Any, **settings: Any) -> Any:
    """XLA counts one step of a loop. This makes that step as large as a beat every 0.7 s."""
    return update_chosen(*arguments, **settings | {"most_steps": 4})


def device_work(ceiling: Ceiling) -> tuple[float, float]:
    """Operations and bytes of memory traffic for one record, from stored integers to marks."""
    per_slot = samples_per_slot(ceiling.fs)

    def detect(stored: Stored) -> Any:
        tiles, _ = make_tiles(_TILES, ceiling.leads, per_slot, stored, np.int32(0))
        return jax.vmap(tile_detector(DETECTORS["fusion"]))(tiles)

    batch = Buffer(_TILES, ceiling.leads, TILE_SLOTS[0] * per_slot, STORED).stored()
    with (
        patch.object(wide, "update_chosen", _on_every_fourth_slot),
        patch.object(complexes, "update_chosen", _on_every_fourth_slot),
    ):
        cost = jax.jit(detect).lower(batch).compile().cost_analysis()
    return cost["flops"] / _TILES, cost["bytes accessed"] / _TILES


def estimate(ceiling: Ceiling) -> dict[str, str]:
    samples = ceiling.seconds * ceiling.fs
    operations, traffic = device_work(ceiling)
    device_s = max(operations / OPERATIONS, traffic / BYTES) / REACHED
    host_s = ceiling.host_ns * samples * ceiling.leads / 1e9
    stored = samples * STORED_LEADS * STORED.itemsize
    return {
        "a record on the device, counted": f"{operations / 1e6:.1f} MFLOP, {traffic / 1e6:.1f} MB",
        "a record on one core, measured": f"{host_s * 1e6:.0f} µs",
        "a record on one GPU": f"{device_s * 1e6:.1f} µs",
        "reader cores to keep one GPU busy": f"{host_s / device_s:.0f}",
        "disk rate to keep it busy": f"{stored / device_s / 1e9:.0f} GB/s",
        "ten million records, if it is kept busy": f"{RECORDS * device_s / 60:.1f} min",
        "the same with one reader core": f"{RECORDS * max(host_s, device_s) / 60:.0f} min",
    }


def write_estimate(ceilings: Sequence[Ceiling]) -> None:
    columns = [estimate(ceiling) for ceiling in ceilings]
    titles = ["beats from", *(f"{own.leads} of the {STORED_LEADS} leads" for own in ceilings)]
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    write_table("scale", "estimate", titles, rows)
