"""Where the time of `detect_batch` goes, and how it depends on the batch."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
from matplotlib.figure import Figure

from benchmarks.pages import DOCS, write_table
from benchmarks.records import cases
from benchmarks.timing import time_alternately
from jaxecg.engine.arrays import as_waveform
from jaxecg.engine.devices import cpu_batch_slots
from jaxecg.engine.execution import execute
from jaxecg.engine.kernel import Kernel
from jaxecg.engine.options import Options
from jaxecg.engine.signals import Signal
from jaxecg.engine.stream import Stream
from jaxecg.engine.tiling import Waveform
from jaxecg.io.weights import load_weights
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.fusion import detector
from jaxecg.methods.fusion.candidates import find_candidates
from jaxecg.methods.fusion.narrow import score
from jaxecg.methods.fusion.parameters import FusionParameters
from jaxecg.slots import SLOT_S
from jaxecg.stages.detect import Detect

#: What each part may take of a sample's time, in the order in which they are measured.
BUDGET_NS = {
    "copying into batches, making tiles, looking for gaps": 0.9,
    "decimation, filter bank, candidates": 1.0,
    "the narrow network": 1.3,
    "aligning the marks, quality, pauses": 0.7,
    "the wide network, for doubtful candidates": 0.8,
    "joining the tiles, choosing R or S for the record": 0.3,
}


def _find_beats(waveforms: list[Waveform], options: Options) -> None:
    execute([Detect()], [Signal(waveform, 1) for waveform in waveforms], options).findings[
        "detect"
    ].peaks()


def stages() -> None:
    waveforms = [as_waveform(case.signal, case.fs) for case in cases("mitdb")]
    params, weights = FusionParameters(), load_weights("beats")
    narrow_only = replace(params, doubtful=(0.5, 0.5), astray=1 - 1e-12)

    def scored(tile: Tile) -> jax.Array:
        candidates = find_candidates(tile, params)
        return score(weights, candidates.window, candidates.window_scale, candidates.features).logit

    def detected(params: FusionParameters, tile: Tile) -> Any:
        return detector.detect(tile, params, weights).detections(calibrated=True)

    # Each includes those before it: XLA fuses stages, so they cannot be timed alone.
    pipelines: list[Callable[[Tile], Any]] = [
        lambda tile: tile.recorded,
        lambda tile: find_candidates(tile, params).eligible,
        scored,
        partial(detected, narrow_only),
        partial(detected, params),
    ]
    kernels = [Kernel("stage", jax.vmap(jax.vmap(pipeline))) for pipeline in pipelines]

    def unstitched(kernel: Kernel) -> None:
        with Stream(waveforms, Options()) as stream:
            stream.apply(kernel, list)

    floor, *times = time_alternately(
        lambda: [waveform.samples.max() for waveform in waveforms],
        *(partial(unstitched, kernel) for kernel in kernels),
        lambda: _find_beats(waveforms, Options()),
        turns=21,
        summary=min,
    )
    per_sample = 1e9 / sum(waveform.length for waveform in waveforms)
    parts = np.diff(times, prepend=0)
    rows = [
        [name, budget, time * per_sample, f"{time / times[-1]:.0%}"]
        for name, budget, time in zip(
            [*BUDGET_NS, "**all**", "a pass that only reads the samples"],
            [*BUDGET_NS.values(), sum(BUDGET_NS.values()), None],
            [*parts, times[-1], floor],
            strict=True,
        )
    ]
    write_table("performance", "stages", ["stage", "budget", "ns a sample", "share"], rows)


def batch_sizes() -> None:
    figure = Figure(figsize=(6.5, 3.2), dpi=110, layout="constrained")
    axes = figure.subplots()
    loads = {
        "30 minutes at 360 Hz (mitdb)": (cases("mitdb"), (1280, 3584, 14_336, 57_344)),
        "10 seconds at 500 Hz (LUDB)": (
            cases("ludb", None, True),
            (64, 256, 1024, 3584, 14_336, 57_344),
        ),
    }
    for label, (chosen, sizes) in loads.items():
        waveforms = [as_waveform(case.signal, case.fs) for case in chosen]
        hours = sum(len(case.signal) / case.fs for case in chosen) / 3600
        calls = [partial(_find_beats, waveforms, Options(batch_slots=size)) for size in sizes]
        speeds = [hours / time for time in time_alternately(*calls)]
        axes.semilogx([size * SLOT_S for size in sizes], speeds, "o-", label=label)
    axes.axvline(
        cpu_batch_slots(64) * SLOT_S,
        color="grey",
        linestyle=":",
        label="default on a CPU at 360 Hz",
    )
    axes.set(xlabel="seconds of signal in a batch", ylabel="hours of ECG a second", ylim=0)
    axes.legend(frameon=False)
    figure.savefig(DOCS / "images" / "batch.png")


if __name__ == "__main__":
    stages()
    batch_sizes()
