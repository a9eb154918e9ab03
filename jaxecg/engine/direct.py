"""One short array straight to a device. The pipeline would take longer than the work."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from jaxecg.engine.buffers import copy_leads, hold_ends
from jaxecg.engine.compiler import compiled
from jaxecg.engine.decoding import may_have_gaps
from jaxecg.engine.devices import local_devices
from jaxecg.engine.options import Options
from jaxecg.engine.tiling import Trace
from jaxecg.slots import MARGIN


@cache
def _first_device(kind: str | None) -> Any:
    return local_devices(kind)[0]


def call_on_whole(
    name: str, function: Callable[..., Any], trace: Trace, options: Options
) -> np.ndarray | None:
    """`function` of the tile's samples and the trace's length. None if the trace may have gaps."""
    (slots,), begin = options.tile_slots, MARGIN * trace.per_slot
    samples, end = np.empty((trace.leads, slots * trace.per_slot), np.float32), begin + trace.length
    with np.errstate(all="ignore"):
        copy_leads(trace.samples, trace.offset, samples[:, begin:end])
        hold_ends(samples, begin, end)
        if may_have_gaps(samples):
            return None
    arguments = samples, np.int32(trace.length)
    return np.asarray(
        compiled(name, function, _first_device(options.device), *arguments)(*arguments)
    )
