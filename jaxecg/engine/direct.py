"""One short array straight to a device. The pipeline would take longer than the work."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from jaxtyping import Array, Float, Int

from jaxecg.arithmetic import ceil_div
from jaxecg.engine.buffers import copy_leads, hold_ends
from jaxecg.engine.compiler import compiled
from jaxecg.engine.decoding import may_have_gaps
from jaxecg.engine.devices import local_devices
from jaxecg.engine.kernel import Kernel
from jaxecg.engine.options import Options
from jaxecg.engine.tiling import Trace
from jaxecg.methods.common.tile import Tile
from jaxecg.slots import MARGIN, NO_BEAT


@cache
def _first_device(kind: str | None) -> Any:
    return local_devices(kind)[0]


@np.errstate(all="ignore")
def _as_tile(trace: Trace, options: Options) -> Float[np.ndarray, "leads n"] | None:
    """None unless this is the one short array of `options.for_one`, and has no gaps."""
    if not options.is_one_strip or options.whole_records:
        return None
    (slots,), begin = options.tile_slots, MARGIN * trace.per_slot
    samples, end = np.empty((trace.leads, slots * trace.per_slot), np.float32), begin + trace.length
    copy_leads(trace.samples, trace.offset, samples[:, begin:end])
    hold_ends(samples, begin, end)
    return None if may_have_gaps(samples) else samples


def _call(name: str, function: Callable[..., Any], options: Options, *arguments: Any) -> Any:
    return compiled(name, function, _first_device(options.device), *arguments)(*arguments)


def call_on_whole(
    name: str, function: Callable[..., Any], trace: Trace, options: Options
) -> np.ndarray | None:
    """`function` of what `with_length` takes apart. None if it needs the pipeline."""
    if (samples := _as_tile(trace, options)) is None:
        return None
    # In the margin, since a second argument takes a tenth of the call's time to send.
    samples[0, 0] = trace.length
    return np.asarray(_call(name, function, options, samples))


def with_length(sent: Float[Array, "leads n"]) -> tuple[Float[Array, "leads n"], Int[Array, ""]]:
    """The tile's samples, and the trace's length."""
    return sent.at[0, 0].set(sent[0, 1]), sent[0, 0].astype(np.int32)


def _each_lead(samples: Float[np.ndarray, "leads n"], trace: Trace) -> list[Tile]:
    """Each as a batch of one tile."""
    recorded = np.zeros((1, 1, samples.shape[1] // trace.per_slot), bool)
    recorded[..., MARGIN : MARGIN + ceil_div(trace.length, trace.per_slot)] = True
    return [Tile._make((lead[None, None], recorded)) for lead in samples]


def whole_samples(
    kernel: Kernel, traces: Sequence[Trace], options: Options
) -> list[Float[np.ndarray, " n"]] | None:
    """The leads that `stitch_samples` gives. None if that needs the pipeline."""
    if not options.is_one_strip or (samples := _as_tile(trace := traces[0], options)) is None:
        return None
    tiles, begin = _each_lead(samples, trace), MARGIN * trace.per_slot
    weights = [kernel.weights()] if kernel.weights else []
    outputs = [_call(kernel.name, kernel.function, options, tile, *weights) for tile in tiles]
    return [np.asarray(own)[0, begin : begin + trace.length] for own in outputs]


def whole_at_anchors(
    kernel: Kernel,
    traces: Sequence[Trace],
    options: Options,
    positions: Int[np.ndarray, " anchors"],
    into: Sequence[Float[np.ndarray, "rows ..."]],
) -> bool:
    """Does what `stitch_at_anchors` does, or says that it needs the pipeline."""
    if not len(positions) or (samples := _as_tile(trace := traces[0], options)) is None:
        return False
    slot = positions // trace.per_slot + MARGIN
    if (slot[1:] == slot[:-1]).any():
        return False
    anchors = np.full((1, *options.tile_slots), NO_BEAT, np.int32)
    anchors[0, slot] = positions + MARGIN * trace.per_slot
    for number, tile in enumerate(_each_lead(samples, trace)):
        output = _call(kernel.name, kernel.function, options, tile, anchors)
        for target, values in zip(into, output, strict=True):
            target[number * len(slot) :][: len(slot)] = np.asarray(values)[0, slot]
    return True
