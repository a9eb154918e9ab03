"""Compiling once per shape and device, with a cache on disk that only its owner can write."""

import gc
import os
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
from jax.experimental.compilation_cache import compilation_cache
from jax.sharding import make_single_device_sharding

_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
}
_lock = threading.Lock()
_programs: dict[tuple[Any, ...], Callable[..., Any]] = {}
#: Linux allows a process 65,530 memory mappings, and XLA crashes when they run out. A detector
#: takes about a thousand, so the programs are dropped once they hold this many.
_MOST_MAPPINGS = 30_000
#: How many each of `_programs` added.
_mappings: list[int] = []
#: Seconds that each program took to trace and to compile or load.
compile_times: list[float] = []


@cache
def _cache_folder() -> Path | None:
    """Whoever can write to the cache can run code, so a folder open to others is not used."""
    import platformdirs

    chosen = os.environ.get("JAXECG_CACHE")
    if chosen == "off":
        return None
    folder = Path(chosen or platformdirs.user_cache_dir("jaxecg"))
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError:
        return None
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        warnings.warn(
            f"{folder} can be written by others, so compiled code is not cached there; "
            "run chmod 700 on it, or set JAXECG_CACHE to a private folder",
            stacklevel=1,
        )
        return None
    return folder if os.access(folder, os.W_OK) else None


@contextmanager
def _configured(**ours: Any) -> Iterator[None]:
    """JAX's cache is global, so ours is on only while we compile."""
    theirs = {name: jax.config.values[name] for name in ours}

    def apply(settings: dict[str, Any]) -> None:
        for name, value in settings.items():
            jax.config.update(name, value)
        compilation_cache.reset_cache()

    apply(ours)
    try:
        yield
    finally:
        apply(theirs)


def _tuned(lowered: jax.stages.Lowered, platform: str) -> Callable[..., Any]:
    if platform == "cpu":
        try:
            return lowered.compile(_CPU_OPTIONS)
        except jax.errors.JaxRuntimeError as error:
            # Another XLA may not know these options, and is only a little slower without them.
            if "xla_cpu" not in str(error):
                raise
    return lowered.compile()


def _through_cache(lowered: jax.stages.Lowered, platform: str, label: str) -> Callable[..., Any]:
    """A cache of the user's own takes precedence."""
    folder = None if jax.config.values["jax_compilation_cache_dir"] else _cache_folder()
    if folder is None:
        return _tuned(lowered, platform)
    with _configured(
        jax_compilation_cache_dir=str(folder),
        jax_persistent_cache_min_compile_time_secs=0.0,
        jax_raise_persistent_cache_errors=True,
    ):
        for _ in range(2):
            try:
                return _tuned(lowered, platform)
            except Exception as error:
                # A kill or a full disk can cut an entry short, and JAX never replaces one.
                for entry in folder.glob(f"jit_{label}-*"):
                    with suppress(OSError):
                        entry.unlink()
                if isinstance(error, OSError):
                    break
    return _tuned(lowered, platform)


@cache
def _jitted(function: Callable[..., Any], label: str) -> Any:
    """One for all devices, which then share the tracing. The label names its cache entries."""

    def labelled(*arguments: Any) -> Any:
        return function(*arguments)

    labelled.__name__ = label
    return jax.jit(labelled)


def _count_mappings() -> int:
    try:
        return Path("/proc/self/maps").read_bytes().count(b"\n")
    except OSError:
        return 0


def _drop_programs() -> None:
    """JAX frees a program with its jitted function. One that is needed again is loaded again."""
    _programs.clear()
    _mappings.clear()
    _jitted.cache_clear()
    gc.collect()


def compiled(
    name: str, function: Callable[..., Any], device: Any, *arguments: Any
) -> Callable[..., Any]:
    """`function` for arguments of these shapes, on `device`. Only a new one has to wait."""
    leaves = jax.tree.leaves(arguments)
    key = (function, device, *((leaf.shape, leaf.dtype) for leaf in leaves))
    if (program := _programs.get(key)) is not None:
        return program
    with _lock:
        if key not in _programs:
            if sum(_mappings) > _MOST_MAPPINGS:
                _drop_programs()
            start, mappings = time.perf_counter(), _count_mappings()
            sharding = make_single_device_sharding(device)
            shapes = jax.tree.map(
                lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=sharding), arguments
            )
            label = "_".join([name, *map(str, leaves[0].shape)])
            lowered = _jitted(function, label).lower(*shapes)
            _programs[key] = _through_cache(lowered, device.platform, label)
            _mappings.append(_count_mappings() - mappings)
            compile_times.append(time.perf_counter() - start)
        return _programs[key]
