"""Compiled programs on disk, in a folder that no other user can write.

JAX's own cache finds a program by its traced form, and tracing takes longer than most commands
work. This one finds it by all that the tracing and the compiling would depend on.

A change of jaxecg, JAX, NumPy, SciPy, PyWavelets, a setting of JAX or the kind of processor
compiles a program again, and so does an entry that is damaged. If several processes need one
program, one compiles it and the others wait. A cache that the user has set up for JAX is used
instead of this one.
"""

import os
import pickle
import platform
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import jaxlib.version
import numpy as np
import xxhash

from jaxecg import version
from jaxecg.engine.notice import warn_once
from jaxecg.errors import first_line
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


def _is_trusted(status: os.stat_result) -> bool:
    """Whether only this user or root can write to it.

    Whoever can write to the cache can run code.
    """
    if not hasattr(os, "geteuid"):
        return True
    return status.st_uid in (os.geteuid(), 0) and not status.st_mode & 0o022


@cache
def cache_folder() -> Path | None:
    """The folder of the cache, or None. It may be read-only, as in a container's image."""
    import platformdirs

    chosen = os.environ.get("JAXECG_CACHE")
    if chosen == "off":
        return None
    named = chosen or platformdirs.user_cache_dir("jaxecg")
    folder = Path(os.path.expanduser(named))  # noqa: PTH111 (pathlib raises without a home)
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        is_trusted = _is_trusted(folder.stat())
        os.scandir(folder).close()
    except OSError as error:
        if chosen:
            warn_once(
                f"{folder} cannot be opened ({error.strerror}), so compiled code is not cached; "
                "set JAXECG_CACHE to another folder"
            )
        return None
    if not is_trusted:
        warn_once(
            f"{folder} can be written by others, so compiled code is not cached there; "
            "run chmod 700 on it, or set JAXECG_CACHE to a private folder"
        )
    return folder.absolute() if is_trusted else None


@cache
def _filter_libraries() -> list[str]:
    """The versions of the libraries whose filters are compiled in.

    Importing them takes too long.
    """
    versions = []
    for name in ("scipy", "PyWavelets"):
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{name} {metadata.version(name)}")
    return versions


def _described(function: Any) -> str | None:
    """A text that identifies a function and its settings, if it is top-level and ours."""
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
    """The processor's instruction sets. A cluster's nodes share a home folder, but not those."""
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return line
    return f"{platform.node()} {platform.machine()}"


def entry_for(label: str, function: Any, device: Any, *facts: Any) -> Path | None:
    """The program's file in the cache; None if it is not to be kept, or JAX has its own."""
    settings, described = jax.config.values, _described(function)
    if not described or settings["jax_compilation_cache_dir"] or not (folder := cache_folder()):
        return None
    key = (
        described,
        facts,
        _AT_IMPORT,
        [library.__version__ for library in (version, jax, jaxlib.version, np)],
        _filter_libraries(),
        platform.python_version(),
        (device.id, device.device_kind, device.client.platform_version, _processor()),
        sorted((name, value) for name, value in settings.items() if name not in _IDLE_SETTINGS),
        [os.environ.get(name, "") for name in ("XLA_FLAGS", "LIBTPU_INIT_ARGS")],
    )
    return folder / f"{label}-{xxhash.xxh3_128_hexdigest(repr(key).encode())}{SUFFIX}"


def _trusted_content(entry: Path) -> bytes | None:
    """The entry's bytes, or None if others can write to it.

    The open file is checked, so it cannot be swapped for another in between.
    """
    flags = sum(getattr(os, name, 0) for name in ("O_NOFOLLOW", "O_NONBLOCK", "O_BINARY"))
    with os.fdopen(os.open(entry, os.O_RDONLY | flags), "rb") as file:
        if _is_trusted(os.fstat(file.fileno())):
            return file.read()
    warn_once(
        f"{entry.parent} holds compiled code that others can write, so that is compiled again; "
        "keep its files private"
    )
    return None


def _without_a_cache(error: Exception) -> None:
    cause = first_line(error)
    warn_once(
        f"this JAX cannot save or load compiled code ({type(error).__name__}: {cause}), so every "
        "process compiles it again; upgrade jaxecg, or set JAXECG_CACHE=off"
    )


def load(entry: Path, device: Any) -> jax.stages.Compiled | None:
    """The cached program; None if it is missing, untrusted, or fails zlib's checksum."""
    try:
        pickled = zlib.decompress(_trusted_content(entry) or b"")
    except (OSError, zlib.error):
        return None
    try:
        from jax.experimental.serialize_executable import deserialize_and_load

        code, inputs, outputs = pickle.loads(pickled)
        program = deserialize_and_load(code, inputs, outputs, device.client, [device])
    except Exception as error:
        _without_a_cache(error)
        return None
    with suppress(OSError):
        os.utime(entry)
    return program


def store(entry: Path, program: jax.stages.Compiled) -> None:
    """Writes the program to the cache, unless the disk refuses or jaxecg is being upgraded."""
    with suppress(OSError):
        if _installed() == _AT_IMPORT and (pickled := _pickled(program)):
            _write(entry, zlib.compress(pickled, 1))
            _prune(entry.parent)


def _pickled(program: jax.stages.Compiled) -> bytes | None:
    try:
        from jax.experimental.serialize_executable import serialize

        return pickle.dumps(serialize(program))
    except Exception as error:
        _without_a_cache(error)
        return None


def _write(entry: Path, content: bytes) -> None:
    partly = entry.with_name(f"{entry.stem}.{os.urandom(4).hex()}{SUFFIX}")
    partly.touch(0o600, exist_ok=False)
    try:
        partly.write_bytes(content)
        partly.replace(entry)
    finally:
        partly.unlink(missing_ok=True)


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
