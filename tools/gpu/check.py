"""Compiles every program for an A100, and holds its launches and waits to a table.

`make gpu-check` runs this. With `--write` it rewrites the table. Programs can be named.
"""

import json
import os
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import jax
import numpy as np
from jax.experimental import topologies
from jax.sharding import make_single_device_sharding

import jaxecg
from jaxecg.engine import compiler, feeder
from jaxecg.engine.cores import granted_cores
from jaxecg.engine.decoding import Stored
from jaxecg.engine.devices import Demand, Sizes
from jaxecg.engine.kernel import Kernel
from jaxecg.engine.options import Options
from jaxecg.engine.tiling import FLOATS, Shape
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.registry import DELINEATORS, DENOISERS, DETECTORS, Algorithm
from jaxecg.stages.delineate.waves import wave_kernel
from jaxecg.stages.denoise.leads import denoise_kernel
from jaxecg.stages.detect.kernel import beat_kernel
from jaxecg.synthetic.ecg import synthesise
from jaxecg.synthetic.shards import write_shards
from tools.gpu.counting import work_in

TABLE, _CARD = (Path(__file__).with_name(name) for name in ("programs.json", "a100.txtpb"))
MEMORY, _FULL_BATCH_S = 80 << 30, 46_604
#: Another release of XLA may fuse a little differently.
_SLACK = 1.15
#: A function, and the shapes of its arguments.
Programs = Iterator[tuple[str, tuple[Any, Any]]]


def _shapes(arguments: Any) -> Any:
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), arguments)


def _peak(excerpt: Any) -> Any:
    return {"peak_mv": excerpt.max()}


def _of_the_default_stages() -> Programs:
    """The programs that the engine asks for when a device has an A100's memory.

    The CPU runs them.
    """
    asked, real = {}, compiler.compiled

    def noting(name: str, function: Any, device: Any, *arguments: Any) -> Any:
        shapes = _shapes(arguments)
        first = shapes[0].samples if isinstance(shapes[0], Stored) else jax.tree.leaves(shapes)[0]
        asked[label := f"{name} {'x'.join(map(str, first.shape))}"] = function, shapes
        if name.endswith("_sparing"):
            asked[label.replace("_sparing", "")] = function.args[0], shapes
        return real(name, function, device, *arguments)

    with (
        TemporaryDirectory() as scratch,
        patch.object(feeder, "memory_of", lambda _: MEMORY),
        patch.object(feeder, "compiled", noting),
        patch("jaxecg.engine.direct.compiled", noting),
        compiler.for_only(0),
    ):
        write_shards(strips := Path(scratch, "strips"), 2, 10, 500, 12)
        write_shards(holter := Path(scratch, "holter"), 1, 1800, 360)
        # A lead that comes off has its stretch examined for arrests. Its sinus rhythm gives HRV.
        lead_off = Path(scratch, "lead_off.npy")
        np.save(lead_off, np.append(synthesise(1790, 360).signal, np.zeros(3600)))
        common = {"out": Path(scratch, "out"), "overwrite": True, "batch_seconds": _FULL_BATCH_S}
        stage = jaxecg.per_beat(
            _peak, name="peak", columns={"peak_mv": ""}, before_s=0.1, after_s=0.1
        )
        every = {"hrv": True, "waves": True, "measure": True, "stages": [stage]}
        for shards, stages in (
            (lead_off, {"hrv": True, "fs": 360}),
            (strips, {}),
            (strips, {"measure": True, "rhythm": True}),
            (holter, every),
        ):
            if failed := jaxecg.run(shards, **stages, **common).failed:
                sys.exit(f"a run failed: {failed}")
        jaxecg.detect(synthesise(10, 500).signal, 500)
    return iter(asked.items())


def _on_half_hours(
    kernel: Kernel, algorithm: Algorithm, has_anchors: bool = False
) -> tuple[str, Any]:
    sizes = Sizes(Options().serving(algorithm), 1, MEMORY)
    shape = Shape(1, sizes.tile_slots[-1], 64, FLOATS)
    rows = sizes.call_rows(kernel, shape, sizes.batch_slots(shape, 10**6, Demand(100, 64)))
    samples, slots = (rows, 1, shape.slots * shape.per_slot), (rows, 1, shape.slots)
    shapes = [Tile(jax.ShapeDtypeStruct(samples, FLOATS), jax.ShapeDtypeStruct(slots, bool))]
    shapes += [jax.ShapeDtypeStruct((rows, shape.slots), np.int32)] * has_anchors
    return f"{kernel.name} {'x'.join(map(str, samples))}", (kernel.function, shapes)


def _of_all_methods() -> Programs:
    for name, algorithm in DETECTORS.items():
        yield _on_half_hours(beat_kernel(name), algorithm)
    for name, algorithm in DELINEATORS.items():
        yield _on_half_hours(wave_kernel(name), algorithm, has_anchors=True)
    # Some denoisers have two names.
    for name in {
        denoiser.function: name for name, denoiser in reversed(DENOISERS.items())
    }.values():
        yield _on_half_hours(denoise_kernel(name), DENOISERS[name])


def count_all(only: list[str]) -> dict[str, dict[str, int]]:
    card = {"target_config": _CARD.read_text(), "topology": "1x1x1"}
    (device,) = topologies.get_topology_desc("gpu", "cuda", **card).devices
    sharding = make_single_device_sharding(device)

    def count(item: tuple[str, Any]) -> dict[str, int]:
        name, (function, shapes) = item
        placed = jax.tree.map(lambda x: x.update(sharding=sharding), shapes)
        lowered = compiler.lowered(function, name.split()[0], device, placed)
        program = lowered.compile({"xla_gpu_autotune_level": 0})
        work = work_in(program.as_text()) | {"memory": program.memory_analysis().temp_size_in_bytes}
        print(f"{name}: {work['launches']} launches, {work['waits']} waits", flush=True)
        return work

    programs = dict(_of_all_methods())
    if not only or not {name.split()[0] for name in programs}.issuperset(only):
        programs |= _of_the_default_stages()
    chosen = {
        name: program for name, program in programs.items() if not only or name.split()[0] in only
    }
    with ThreadPoolExecutor(granted_cores()) as threads:
        return dict(zip(chosen, threads.map(count, chosen.items()), strict=True))


def faults(counted: dict[str, dict[str, int]], table: dict[str, dict[str, int]]) -> Iterator[str]:
    for name in sorted(counted.keys() | table.keys()):
        if name not in counted or name not in table:
            yield f"{name} is {'not in the table' if name in counted else 'no longer compiled'}"
            continue
        for key, slack in {"waits": 1, "launches": _SLACK, "launches_a_step": _SLACK}.items():
            if counted[name][key] > slack * table[name][key]:
                yield f"{name} has {counted[name][key]} {key}, not {table[name][key]}"
        if counted[name]["waits"] and "_paper" not in name:
            yield f"{name} has a loop or a branch that depends on the data"
        if counted[name]["memory"] > MEMORY // 4:
            yield f"{name} needs more than a quarter of the card's memory"


if __name__ == "__main__":
    if os.environ.get("JAX_PLATFORMS") != "cpu":
        sys.exit("set JAX_PLATFORMS=cpu, or run make gpu-check")
    names = [argument for argument in sys.argv[1:] if argument != "--write"]
    held = json.loads(TABLE.read_text())
    others = {
        name: figures for name, figures in held.items() if names and name.split()[0] not in names
    }
    counted = others | count_all(names)
    if "--write" in sys.argv:
        lines = [f"  {json.dumps(name)}: {json.dumps(counted[name])}" for name in sorted(counted)]
        TABLE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
        held = counted
    if wrong := list(faults(counted, held)):
        sys.exit("\n".join([*wrong, "If that is meant, run make gpu-table and say why."]))
    print(f"All {len(counted)} programs compile for an A100, within the table.")
