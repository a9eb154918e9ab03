"""Object stores and whatever else fsspec reaches.

- Listing: A bucket's folder is listed once, with all that lies below it.
- Files up to 8 MB: Each takes one request, and sixteen are made at a time. Files other than WFDB,
  EDF, DICOM, SCP-ECG, XDF and BIOPAC take one more when the run begins, to recognise their format.
- Larger files, shards and zip files: They are fetched in blocks of 8 MB, of which up to 1 GB a file
  is kept in the temporary folder.
- A key and a prefix of one name: Both are read. If you name them, a `/` at the end means only the
  prefix, and a recording's extension only the object.
"""

import errno
import gc
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from jaxecg.arithmetic import ceil_div
from jaxecg.errors import JaxEcgError, UnavailableError, first_line, import_extra
from jaxecg.io.storage.blobs import Blob, ScratchBlob

Result = TypeVar("Result")

#: The least that is fetched to look at a file, and to read its samples.
GLANCE_BYTES, BULK_BYTES = 256 << 10, 8 << 20
#: Requests that are under way at a time.
AT_ONCE = 16
#: The most that is kept of one file.
_KEPT_BYTES = 1 << 30
#: Before each try.
PAUSES_S = (0, 0.5, 2, 6)
_EXTRAS = {
    "s3": ("s3fs", "s3"),
    "s3a": ("s3fs", "s3"),
    "gs": ("gcsfs", "gcs"),
    "gcs": ("gcsfs", "gcs"),
}
#: These list all that lies below a prefix at once.
_FLAT = {*_EXTRAS, "az", "abfs", "abfss"}
#: These may be chained to a plain path, as in zip://a.csv::b.zip.
_OF_ANOTHER_FILE = {"zip", "tar", "libarchive"}
_TWO_COLONS = "jaxecg-two-colons"
_VERSION_KEYS = ("ETag", "etag", "md5Hash", "generation", "mtime", "LastModified", "Last-Modified")


class Store:
    """An object store, through fsspec. Its errors are FileNotFoundError, or ours."""

    def __init__(self, address: str) -> None:
        self._protocol = _protocol_of(address.partition("://")[0])
        if self._protocol in _EXTRAS:
            import_extra(*_EXTRAS[self._protocol])
        self._url_to_fs = import_extra("fsspec.core", "s3").url_to_fs
        try:
            self._locate(address)[0].invalidate_cache()
        except (ImportError, ValueError) as error:
            raise JaxEcgError(
                f"fsspec cannot open this kind of address ({error}); correct it, or install the "
                "package for it"
            ) from error

    def _locate(self, address: str) -> tuple[Any, str]:
        """The file system and the path of an address.

        To fsspec, `::` always chains file systems. In a key it is only text.
        """
        chain, scheme, key = address.rpartition("://")
        if _protocol_of(chain) not in _OF_ANOTHER_FILE:
            key = key.replace("::", _TWO_COLONS)
        system, path = self._url_to_fs(chain + scheme + key)
        return system, path.replace(_TWO_COLONS, "::")

    @property
    def is_flat(self) -> bool:
        return self._protocol in _FLAT

    def info(self, address: str) -> dict[str, Any]:
        return self._call(address, lambda system, path: dict(system.info(path)))

    def read(self, address: str, start: int, stop: int) -> bytes:
        return self._call(address, lambda system, path: _read(system, path, start, stop))

    def below(self, address: str) -> dict[str, dict[str, Any]]:
        """The entries by relative name: all files of a flat store, or else the folder's own."""

        def listed(system: Any, path: str) -> dict[str, dict[str, Any]]:
            # Other stores' `find` leaves out in silence what it cannot list.
            listing = (
                system.find(path, detail=True).values() if self.is_flat else system.ls(path, True)
            )
            # From its own copy of a listing, s3fs takes a key for the prefix of the same name.
            system.invalidate_cache()
            prefix = path.rstrip("/") + "/"
            return {x["name"][len(prefix) :]: x for x in listing if x["name"].startswith(prefix)}

        return self._call(address, listed)

    def _call(self, address: str, call: Callable[[Any, str], Result]) -> Result:
        for pause in PAUSES_S:
            time.sleep(pause)
            try:
                return call(*self._locate(address))
            except FileNotFoundError as error:
                raise FileNotFoundError(errno.ENOENT, "No such file", address) from error
            except Exception as error:
                cause, failure = first_line(error) or repr(error), error
                if _is_archived(error):
                    raise UnavailableError(
                        "it is in an archive class of the store, such as Glacier; restore it"
                    ) from error
                if _is_refusal(error):
                    self._forget_credentials(address)
                    raise UnavailableError(
                        f"the store refused access ({cause}); check the credentials, and for a "
                        "public bucket see `jaxecg manual inputs`"
                    ) from error
        raise UnavailableError(
            f"the store failed {len(PAUSES_S)} times ({cause}); check the connection, and repeat "
            "the command"
        ) from failure

    def _forget_credentials(self, address: str) -> None:
        """Drops the cached credentials, so that the next call takes the corrected ones."""
        self._locate(address)[0].clear_instance_cache()


def _protocol_of(chain: str) -> str:
    return chain.rpartition("::")[2].lower()


def _is_archived(error: Exception) -> bool:
    return "InvalidObjectState" in str(error.__cause__) or "storage class" in str(error)


def _is_refusal(error: Exception) -> bool:
    status = getattr(error, "status", None) or getattr(error, "code", None)
    words = f"{type(error).__name__} {error}".lower()
    named = any(word in words for word in ("credential", "forbidden", "token has expired"))
    return isinstance(error, PermissionError) or status in (401, 403) or named


def _read(system: Any, path: str, start: int, stop: int) -> bytes:
    try:
        return bytes(system.cat_file(path, start=start, end=stop))
    except OSError as error:
        # Stores refuse a range that begins at the end, as any range of an empty file does.
        if "range" in str(error).lower() and system.size(path) <= start:
            return b""
        raise


def version_of(info: dict[str, Any]) -> str:
    return next((str(info[key]) for key in _VERSION_KEYS if info.get(key)), "")


class RemoteBlob(Blob):
    """A file in an object store.

    It is fetched in whole blocks, each of them once. A small file takes one request.
    """

    def __init__(self, store: Store, address: str, block: int, size: int | None) -> None:
        self._store, self._address, self._block, self._size = store, address, block, size
        self._kept, self._blocks = ScratchBlob(), set[int]()
        self._lock = threading.RLock()

    @property
    def size(self) -> int:
        with self._lock:
            if self._size is None and not self._blocks:
                self.read(0, 1)
            if self._size is None:
                self._size = int(self._store.info(self._address)["size"])
            return self._size

    def read(self, start: int, stop: int) -> bytes:
        with self._lock:
            stop = stop if self._size is None else min(stop, self._size)
            if stop <= start:
                return b""
            if len(self._blocks) * self._block > _KEPT_BYTES:
                self._kept, self._blocks = ScratchBlob(), set()
            needed = range(start // self._block, ceil_div(stop, self._block))
            if missing := [block for block in needed if block not in self._blocks]:
                self._fetch(missing[0], missing[-1] + 1)
            return self._kept.read(start, stop)

    def _fetch(self, first: int, last: int) -> None:
        start, stop = first * self._block, last * self._block
        stop = stop if self._size is None else min(stop, self._size)
        content = self._store.read(self._address, start, stop)
        if len(content) > stop - start:
            # A web server may ignore the range, and send the whole file.
            start, self._size = 0, len(content)
            first, last = 0, ceil_div(len(content), self._block)
        elif len(content) < stop - start:
            if self._size is not None:
                raise UnavailableError("it changed while it was read; repeat the command")
            self._size = start + len(content) if content or not start else None
        if content:
            self._kept.write(start, content)
        self._blocks.update(range(first, last))

    @contextmanager
    def in_hdf5(self) -> Iterator[None]:
        """Holds off the garbage collector.

        fsspec's thread would wait for h5py's lock if it collected garbage, and we for it.
        """
        global _in_hdf5, _was_collecting
        with _counting:
            _was_collecting = _was_collecting if _in_hdf5 else gc.isenabled()
            _in_hdf5 += 1
            gc.disable()
        try:
            yield
        finally:
            with _counting:
                _in_hdf5 -= 1
                if _was_collecting and not _in_hdf5:
                    gc.enable()


_counting, _in_hdf5, _was_collecting = threading.Lock(), 0, True
