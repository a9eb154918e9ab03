"""Bytes that can be read in any order, by several threads."""

import io
import os
import shutil
import tempfile
import threading
import weakref
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any, BinaryIO, Self

#: More than this is kept in a temporary file.
_IN_MEMORY_BYTES = 16 << 20


class Blob(ABC):
    #: Where libraries find it, if it is a file on a disk.
    path: str | None = None

    @property
    @abstractmethod
    def size(self) -> int: ...

    @abstractmethod
    def read(self, start: int, stop: int) -> bytes:
        """The bytes from `start` to `stop`; fewer if it ends before."""

    def checked(self) -> Self:
        """The blob itself.

        A missing file raises FileNotFoundError now, and not at the first read.
        """
        _ = self.size
        return self

    def open(self) -> BinaryIO:
        return io.BufferedReader(_Stream(self))

    def in_hdf5(self) -> AbstractContextManager[None]:
        """A context to put around every call to h5py that may read from it."""
        return nullcontext()

    @contextmanager
    def on_disk(self) -> Iterator[Path]:
        """A path to its bytes, for libraries that need one.

        A copy never has a name that the input chose.
        """
        if self.path:
            yield Path(self.path)
            return
        with tempfile.TemporaryDirectory(prefix="jaxecg-") as folder:
            with self.open() as source, Path(folder, "copy").open("wb") as copy:
                shutil.copyfileobj(source, copy)
            yield Path(folder, "copy")


class DiskBlob(Blob):
    """A file on a disk.

    It is opened for each read, so that thousands of records hold no file open.
    """

    path: str

    def __init__(self, path: str) -> None:
        self.path = path

    @property
    def size(self) -> int:
        return os.stat(self.path).st_size  # noqa: PTH116 (pathlib is slow for 800,000 records)

    def read(self, start: int, stop: int) -> bytes:
        with self.open() as file:
            file.seek(start)
            return file.read(stop - start)

    def open(self) -> BinaryIO:
        return open(self.path, "rb")  # noqa: PTH123


class ScratchBlob(Blob):
    """A temporary file, which lasts as long as something refers to it."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._size, self._lock = 0, threading.Lock()
        weakref.finalize(self, self._file.close)

    @property
    def size(self) -> int:
        return self._size

    def write(self, start: int, content: bytes) -> None:
        with self._lock:
            # In memory, what lies before `start` would be filled with zeros.
            if start + len(content) > _IN_MEMORY_BYTES:
                self._file.rollover()
            self._file.seek(start)
            self._file.write(content)
            self._size = max(self._size, start + len(content))

    def read(self, start: int, stop: int) -> bytes:
        with self._lock:
            self._file.seek(start)
            return self._file.read(max(min(stop, self._size) - start, 0))


class _Stream(io.RawIOBase):
    def __init__(self, blob: Blob) -> None:
        self._blob, self._at = blob, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence != os.SEEK_SET:
            offset += self._at if whence == os.SEEK_CUR else self._blob.size
        if offset < 0:
            raise OSError("the file is too short")
        self._at = offset
        return offset

    def readinto(self, buffer: Any) -> int:
        content = self._blob.read(self._at, self._at + len(buffer))
        buffer[: len(content)] = content
        self._at += len(content)
        return len(content)
