"""Where a record is, and what a reader needs to open it."""

import errno
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from jaxecg.errors import JaxEcgError, UnavailableError, first_line
from jaxecg.io.record import Channel
from jaxecg.io.storage.access import Storage
from jaxecg.io.storage.blobs import Blob


class Source(NamedTuple):
    id: str
    #: An address, as `storage.addresses` describes them.
    path: str
    format: str
    #: Changes when the input does, as `fingerprints` describes.
    fingerprint: str = ""
    #: In bytes, roughly; used to share out work.
    size: int = 0
    #: Which record of a file that holds several.
    row: int | None = None
    #: The file that a shard's record was packed from.
    packed_from: str | None = None
    #: Why it cannot be read, if that is known already.
    problem: str | None = None
    #: The problem says nothing of its content: it is locked, for example.
    is_unavailable: bool = False
    #: The output holds finished rows that it is to replace.
    was_done: bool = False

    def failed(self, error: JaxEcgError) -> "Source":
        return self._replace(problem=str(error), is_unavailable=isinstance(error, UnavailableError))

    @property
    def origin(self) -> str:
        return self.packed_from or as_text(self.path)

    @property
    def shard(self) -> str:
        return as_text(self.path) if self.format == "shard" else ""


class Hints(NamedTuple):
    """What the user says about files that do not say it themselves."""

    fs: float | None = None
    dataset: str | None = None
    #: For the records of an array: their ids, or the name of the file's entry that holds them.
    ids: tuple[str, ...] | str | None = None
    lead_names: tuple[str, ...] | None = None
    unit: str | None = None
    #: The files that those come from, which are no recordings.
    lists: tuple[str, ...] = ()

    def settings(self) -> dict[str, Any]:
        """The hints as an output folder remembers them.

        The later ones stand there only if they are given, so that older folders still resume.
        """
        ids = self.ids if isinstance(self.ids, str) else self.ids is not None
        later = {"ids": ids, "lead_names": self.lead_names, "unit": self.unit}
        return {"fs": self.fs, "dataset": self.dataset} | {k: x for k, x in later.items() if x}

    @staticmethod
    def of_settings(settings: Mapping[str, Any]) -> "Hints":
        """The hints in these settings, without a list of ids, which only the records' rows keep."""
        entry = ids if isinstance(ids := settings.get("ids"), str) else None
        names = tuple(settings.get("lead_names", ())) or None
        return Hints(settings["fs"], settings["dataset"], entry, names, settings.get("unit"))


class OpenFiles:
    """Keeps the last few container files open, since their records come one after another."""

    def __init__(self, most: int = 4, storage: Storage | None = None) -> None:
        self._most, self.storage = most, storage or Storage()
        self._open: dict[str, Any] = {}

    def get(self, path: str, opener: Callable[[Blob], Any]) -> Any:
        if path not in self._open:
            if len(self._open) == self._most:
                self._open.pop(next(iter(self._open))).close()
            self._open[path] = opener(self.storage.content(path))
        return self._open[path]

    def close(self) -> None:
        while self._open:
            self._open.popitem()[1].close()


def as_text(name: str) -> str:
    """The name as valid UTF-8.

    Parquet and terminals refuse the other bytes that file names may hold.
    """
    return name if name.isascii() else name.encode("utf-8", "backslashreplace").decode()


def _short(text: str) -> str:
    """A message cut to a readable length. It may quote a damaged file. The remedy comes last."""
    return as_text(text if len(text) <= 2000 else f"{text[:1500]} ... {text[-400:]}")


def explain(path: str, error: Exception) -> JaxEcgError:
    """Any failure to read `path`, as a message that names the file, the cause and the remedy."""
    name = as_text(path)
    if isinstance(error, JaxEcgError):
        named = str(error).startswith(f"{name}: ")
        return error if named else type(error)(f"{name}: {_short(str(error))}")
    if isinstance(error, OSError) and error.errno == errno.ENOSPC:
        return UnavailableError(
            f"{name}: no room to unpack or fetch it; point TMPDIR to a larger disk"
        )
    # Libraries raise OSError for damage too, but without a number, or for a bad place to seek.
    if isinstance(error, OSError) and error.errno not in (None, 0, errno.EINVAL):
        other = f" ({_short(str(error.filename))})" if error.filename not in (None, path) else ""
        cause = os.strerror(error.errno) + other
        return UnavailableError(f"{name}: {cause}; check that it is there and readable")
    if isinstance(error, MemoryError):
        return UnavailableError(f"{name}: it does not fit into memory; split it, or allow more")
    if isinstance(error, ImportError):
        return UnavailableError(f"{name}: a library for it is broken ({error}); install it again")
    cause = as_text(first_line(error))
    return JaxEcgError(
        f"{name}: damaged or not in the format that its name says ({type(error).__name__}: "
        f"{cause}); copy or export it again"
    )


@contextmanager
def errors_naming(path: str) -> Iterator[None]:
    """Turns any error inside into ours, which names the file. Format libraries raise all kinds."""
    try:
        yield
    except Exception as error:
        raise explain(path, error) from error


def read_checked(channel: Channel, start: int, stop: int, path: str) -> np.ndarray:
    try:
        samples = channel.read(start, stop)
        if len(samples) != stop - start:
            raise JaxEcgError("it holds fewer samples than it declares; copy it again")
    except Exception as error:
        raise explain(path, error) from error
    return samples
