"""Compiled programs on disk, in a folder that only its owner can write.

JAX's own cache finds a program by its traced form, and tracing takes longer than most commands
work. This one finds it by all that the tracing and the compiling would depend on.
"""

import os
import pickle
import platform
import time
import warnings
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import jax
import jaxlib.version
import numpy as np
import xxhash
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from jaxecg import version
from jaxecg.io.installation import code_digest, weights_digest

SUFFIX = ".program"
#: Beyond this, the programs that were used longest ago are deleted.
_MOST_BYTES = 1 << 30
#: A process waits this long for another that compiles the same program, which may be suspended.
_PATIENCE_S = 120
#: They differ between a run's workers and other processes, and change no program.
_IDLE_SETTINGS = {"jax_cpu_enable_async_dispatch", "jax_platforms"}


def _installed() -> tuple[str, str]:
    return code_digest(), weights_digest()


_AT_IMPORT = _installed()


@cache
def cache_folder() -> Path | None:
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


def _described(function: Any) -> str | None:
    """Only a function at the top of one of our modules is known by its name and its settings."""
    if not callable(function):
        # The text of a large array leaves most of it out.
        return None if "..." in (text := repr(function)) else text
    if isinstance(function, partial):
        parts = (function.func, *function.args, *function.keywords, *function.keywords.values())
        words = [_described(part) for part in parts]
        return None if None in words else repr(words)
    module, name = getattr(function, "__module__", ""), getattr(function, "__qualname__", "<")
    is_plain = "<" not in name and not hasattr(function, "__wrapped__")
    return f"{module}.{name}" if is_plain and module.startswith("jaxecg.") else None


@cache
def _processor() -> str:
    """The nodes of a cluster share a home folder, but not their instruction sets."""
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return line
    return f"{platform.node()} {platform.machine()}"


def entry_for(label: str, function: Any, device: Any, *facts: Any) -> Path | None:
    """None if the program is not to be kept. A cache that the user gave JAX takes precedence."""
    settings, described = jax.config.values, _described(function)
    if not described or settings["jax_compilation_cache_dir"] or not (folder := cache_folder()):
        return None
    key = (
        described,
        facts,
        _AT_IMPORT,
        [own.__version__ for own in (version, jax, jaxlib.version, np)],
        platform.python_version(),
        (device.id, device.device_kind, device.client.platform_version, _processor()),
        sorted((name, value) for name, value in settings.items() if name not in _IDLE_SETTINGS),
        [os.environ.get(name, "") for name in ("XLA_FLAGS", "LIBTPU_INIT_ARGS")],
    )
    return folder / f"{label}-{xxhash.xxh3_128_hexdigest(repr(key).encode())}{SUFFIX}"


def load(entry: Path, device: Any) -> jax.stages.Compiled | None:
    """None if it is missing or damaged, which zlib's checksum shows."""
    try:
        code, inputs, outputs = pickle.loads(zlib.decompress(entry.read_bytes()))
        program = deserialize_and_load(code, inputs, outputs, device.client, [device])
    except Exception:
        return None
    with suppress(OSError):
        os.utime(entry)
    return program


def store(entry: Path, program: jax.stages.Compiled) -> None:
    """Not on a full disk, not for a device that cannot, and not while jaxecg is being upgraded."""
    partly = entry.with_name(f"{entry.stem}.{os.urandom(4).hex()}{SUFFIX}")
    with suppress(Exception):
        try:
            if _installed() == _AT_IMPORT:
                partly.touch(0o600)
                partly.write_bytes(zlib.compress(pickle.dumps(serialize(program)), 1))
                partly.replace(entry)
        finally:
            partly.unlink(missing_ok=True)
        _prune(entry.parent)


def _prune(folder: Path) -> None:
    entries = {path: path.stat() for path in folder.glob(f"*{SUFFIX}")}
    size = 0
    for path in sorted(entries, key=lambda path: -entries[path].st_mtime):
        if (size := size + entries[path].st_size) > _MOST_BYTES:
            path.unlink(missing_ok=True)


@contextmanager
def alone_at(entry: Path) -> Iterator[None]:
    """Waits for whoever compiles this program. Where files have no locks, each compiles it."""
    lock = entry.with_suffix(".lock")
    with ExitStack() as stack:
        with suppress(ImportError, OSError):
            import fcntl

            file = stack.enter_context(lock.open("a"))
            deadline = time.monotonic() + _PATIENCE_S
            while time.monotonic() < deadline:
                with suppress(BlockingIOError):
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.05)
        try:
            yield
        finally:
            with suppress(OSError):
                lock.unlink()
