"""Compiling once per shape and device."""

import gc
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from operator import attrgetter
from pathlib import Path
from typing import Any

import jax
from jax.sharding import make_single_device_sharding

from jaxecg.dsp.backend import traced_for
from jaxecg.engine import program_cache
from jaxecg.engine.notice import say_compiling, warn_once

CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_disable_hlo_passes": ",".join(
        [
            "cse_barrier_expander",  # would undo `dsp.backend.stored`
            "tree_reduction_rewriter",  # splits sums into slow windows
            "cpu-parallel-task-assigner",  # takes cores that have batches of their own
        ]
    ),
    # Nothing goes to YNNPACK. Its sums are not fused with what they add up, and its small products
    # take longer than Eigen's, to compile and on several cores. Its maxima also pass over NaN.
    "xla_cpu_experimental_ynn_fusion_type": "",
}
#: With these it compiles in a fifth of the time, and runs seven times as long.
_UNOPTIMISED_OPTIONS: dict[str, Any] = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
    "xla_llvm_disable_expensive_passes": True,
}
#: Up to this many samples, the slower code costs less than a tenth of a second.
_FEW_SAMPLES = 2_000_000
_LAYOUT = attrgetter("shape", "dtype")
_skips_optimising = False
_lock = threading.Lock()
_programs: dict[tuple[Any, ...], Callable[..., Any]] = {}
#: Linux allows a process 65,530 memory mappings, and XLA crashes when they run out. A detector
#: takes about a thousand, so the programs are dropped once they hold this many.
_MOST_MAPPINGS = 30_000
#: How many each of `_programs` added.
_mappings: list[int] = []
#: Seconds that each program took to trace and to compile or load.
compile_times: list[float] = []


@contextmanager
def for_only(samples: int) -> Iterator[None]:
    """Compiles without optimising inside this, if the process ends after only a few samples."""
    global _skips_optimising
    _skips_optimising = samples <= _FEW_SAMPLES
    try:
        yield
    finally:
        _skips_optimising = False


def _tuned(lowered: jax.stages.Lowered, platform: str) -> jax.stages.Compiled:
    """Compiles with our options. Another XLA may reject some, and then compiles without those."""
    if platform != "cpu":
        return lowered.compile()
    options = CPU_OPTIONS | (_UNOPTIMISED_OPTIONS if _skips_optimising else {})
    try:
        return lowered.compile(options)
    except jax.errors.JaxRuntimeError:
        accepted = {name: value for name, value in options.items() if _is_accepted(name, value)}
        if accepted == options:
            raise
    # The other options only shorten the compiling, and JAX 0.12 lacks one of them.
    for name in sorted(CPU_OPTIONS.keys() - accepted.keys()):
        warn_once(
            f"this XLA rejects the option {name}, so jaxecg compiles without it and may be "
            "slower; upgrade jaxecg"
        )
    return lowered.compile(accepted)


@cache
def _is_accepted(option: str, value: Any) -> bool:
    on_the_cpu = make_single_device_sharding(jax.local_devices(backend="cpu")[0])
    trial = jax.jit(jax.lax.neg).lower(jax.ShapeDtypeStruct((), "float32", sharding=on_the_cpu))
    try:
        trial.compile({option: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


@cache
def _jitted(function: Callable[..., Any], label: str) -> Any:
    """The jitted function. All devices get the same one, and so share the tracing."""

    def labelled(*arguments: Any) -> Any:
        return function(*arguments)

    labelled.__name__ = label
    return jax.jit(labelled)


def lowered(
    function: Callable[..., Any], label: str, device: Any, shapes: Any
) -> jax.stages.Lowered:
    with traced_for(device.platform):
        return _jitted(function, label).lower(*shapes)


def _count_mappings() -> int:
    try:
        return Path("/proc/self/maps").read_bytes().count(b"\n")
    except OSError:
        return 0


def _drop_programs() -> None:
    """Frees all compiled programs.

    JAX frees a program with its jitted function. One that is needed again is loaded again.
    """
    _programs.clear()
    _mappings.clear()
    _jitted.cache_clear()
    gc.collect()


def compiled(
    name: str, function: Callable[..., Any], device: Any, *arguments: Any
) -> Callable[..., Any]:
    """The compiled `function` for arguments of these shapes, on `device`.

    Only a new one has to wait.
    """
    key = (function, device, _skips_optimising, *map(_LAYOUT, jax.tree_util.tree_leaves(arguments)))
    if (program := _programs.get(key)) is not None:
        return program
    with _lock:
        if key not in _programs:
            if sum(_mappings) > _MOST_MAPPINGS:
                _drop_programs()
            start, mappings = time.perf_counter(), _count_mappings()
            _programs[key] = _loaded_or_compiled(name, function, device, arguments)
            _mappings.append(_count_mappings() - mappings)
            compile_times.append(time.perf_counter() - start)
        return _programs[key]


def _loaded_or_compiled(
    name: str, function: Callable[..., Any], device: Any, arguments: tuple[Any, ...]
) -> jax.stages.Compiled:
    sharding = make_single_device_sharding(device)
    shapes = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=sharding), arguments
    )
    label = "_".join([name, *map(str, jax.tree.leaves(shapes)[0].shape)])

    def compile_anew() -> jax.stages.Compiled:
        say_compiling()
        return _tuned(lowered(function, label, device, shapes), device.platform)

    if not (entry := program_cache.entry_for(label, function, device, shapes, _skips_optimising)):
        return compile_anew()
    if program := program_cache.load(entry, device):
        return program
    with program_cache.alone_at(entry):
        if not (program := program_cache.load(entry, device)):
            program_cache.store(entry, program := compile_anew())
    return program
