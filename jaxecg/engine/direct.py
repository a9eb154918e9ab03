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
from jaxecg.engine.tiling import Waveform
from jaxecg.methods.common.tile import Tile
from jaxecg.slots import MARGIN, NO_BEAT


@cache
def _first_device(kind: str | None) -> Any:
    return local_devices(kind)[0]


@np.errstate(all="ignore")
def _as_tile(waveform: Waveform, options: Options) -> Float[np.ndarray, "leads n"] | None:
    """The waveform as one tile, if it is a gapless strip of `options.for_one`; else None."""
    if not options.is_one_strip or options.whole_records:
        return None
    (slots,), begin = options.tile_slots, MARGIN * waveform.per_slot
    samples, end = (
        np.empty((waveform.leads, slots * waveform.per_slot), np.float32),
        begin + waveform.length,
    )
    copy_leads(waveform.samples, waveform.offset, samples[:, begin:end])
    hold_ends(samples, begin, end)
    return None if may_have_gaps(samples) else samples


def _call(name: str, function: Callable[..., Any], options: Options, *arguments: Any) -> Any:
    return compiled(name, function, _first_device(options.device), *arguments)(*arguments)


def _apply(kernel: Kernel, options: Options, *arguments: Any) -> Any:
    weights = [kernel.weights()] if kernel.weights else []
    return _call(kernel.name, kernel.function, options, *arguments, *weights)


def call_on_whole(
    name: str, function: Callable[..., Any], waveform: Waveform, options: Options
) -> np.ndarray | None:
    """The result of `function` on the whole waveform, or None if that needs the pipeline."""
    if (samples := _as_tile(waveform, options)) is None:
        return None
    # In the margin, since a second argument takes a tenth of the call's time to send.
    samples[0, 0] = waveform.length
    return np.asarray(_call(name, function, options, samples))


def with_length(sent: Float[Array, "leads n"]) -> tuple[Float[Array, "leads n"], Int[Array, ""]]:
    """The tile's samples, and the waveform's length."""
    return sent.at[0, 0].set(sent[0, 1]), sent[0, 0].astype(np.int32)


def _each_lead(samples: Float[np.ndarray, "leads n"], waveform: Waveform) -> list[Tile]:
    """Each lead as a batch of one tile."""
    recorded = np.zeros((1, 1, samples.shape[1] // waveform.per_slot), bool)
    recorded[..., MARGIN : MARGIN + ceil_div(waveform.length, waveform.per_slot)] = True
    return [Tile._make((lead[None, None], recorded)) for lead in samples]


def whole_samples(
    kernel: Kernel, waveforms: Sequence[Waveform], options: Options
) -> list[Float[np.ndarray, " n"]] | None:
    """The leads that `stitch_samples` gives. None if that needs the pipeline."""
    if not options.is_one_strip or (samples := _as_tile(waveform := waveforms[0], options)) is None:
        return None
    tiles, begin = _each_lead(samples, waveform), MARGIN * waveform.per_slot
    outputs = [_apply(kernel, options, tile) for tile in tiles]
    return [np.asarray(output)[0, begin : begin + waveform.length] for output in outputs]


def whole_at_anchors(
    kernel: Kernel,
    waveforms: Sequence[Waveform],
    options: Options,
    positions: Int[np.ndarray, " anchors"],
    into: Sequence[Float[np.ndarray, "rows ..."]],
) -> bool:
    """Does what `stitch_at_anchors` does, or says that it needs the pipeline."""
    if not len(positions) or (samples := _as_tile(waveform := waveforms[0], options)) is None:
        return False
    slot = positions // waveform.per_slot + MARGIN
    if (slot[1:] == slot[:-1]).any():
        return False
    anchors = np.full((1, *options.tile_slots), NO_BEAT, np.int32)
    anchors[0, slot] = positions + MARGIN * waveform.per_slot
    for number, tile in enumerate(_each_lead(samples, waveform)):
        output = _apply(kernel, options, tile, anchors)
        for target, values in zip(into, output, strict=True):
            target[number * len(slot) :][: len(slot)] = np.asarray(values)[0, slot]
    return True
