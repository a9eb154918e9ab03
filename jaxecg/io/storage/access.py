"""One look at the inputs: what folders hold, and the bytes of files."""

import errno
import os
import stat
import threading
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any, Literal, NamedTuple
from weakref import WeakValueDictionary

from jaxecg.io.storage import archives, remote
from jaxecg.io.storage.addresses import INSIDE, is_remote, split, without_gz
from jaxecg.io.storage.blobs import Blob, DiskBlob

#: "other" is a pipe or a device, and "lost" a link to nothing.
Kind = Literal["file", "folder", "other", "lost"]
#: From this size on, an unpacked file is kept for the next unit of work.
_LARGE_BYTES = 32 << 20
#: Folders in folders that are searched.
MOST_DEPTH = 100
_USER = os.geteuid() if hasattr(os, "geteuid") else 0


class Stamp(NamedTuple):
    size: int
    #: A time or a hash, which changes with the content.
    version: int | str
    #: Its permissions leave a doubt that it can be read.
    is_private: bool = False


class _Recent:
    """The last few results of a slow step, which all of a process's units of work share."""

    def __init__(self, most: int) -> None:
        self._most, self._kept = most, dict[Hashable, Any]()
        self._lock = threading.RLock()

    def get(self, key: Hashable, make: Callable[[], Any]) -> Any:
        with self._lock:
            if key not in self._kept:
                made = make()
                self._kept = dict([*self._kept.items(), (key, made)][-self._most :])
            return self._kept[key]

    def clear(self) -> None:
        self._kept = {}


_directories, _large = _Recent(2), _Recent(1)


@contextmanager
def forgetting_archives() -> Iterator[None]:
    """Frees the memory and the temporary files that archives take, when a run ends."""
    try:
        yield
    finally:
        _directories.clear()
        _large.clear()


class Storage:
    """Access to files on disks, in archives and in stores.

    What it has seen of stores and archives, it takes to stay so. Threads may share it.
    """

    def __init__(self, glancing: bool = False) -> None:
        """If `glancing`, files in a store are only looked at, so little is fetched ahead."""
        self._block = remote.GLANCE_BYTES if glancing else remote.BULK_BYTES
        self._stores: dict[str, remote.Store] = {}
        self._stamps: dict[str, Stamp] = {}
        self._listings: dict[str, dict[str, Kind]] = {}
        self._blobs: WeakValueDictionary[tuple[str, bool], Blob] = WeakValueDictionary()
        self._archives: dict[str, Blob] = {}
        self._lock = threading.RLock()

    def is_on_disk(self, address: str) -> bool:
        return not (is_remote(address) or self._inside(address))

    def _inside(self, address: str) -> tuple[str, str] | None:
        """The archive and the member that an address names, or None.

        A folder's name may end in `!` too.
        """
        archive, end = None, 0
        while (end := address.find(INSIDE, end + 1)) > 0:
            if address[:end] in self._archives or self._kind(address[:end], archive) == "file":
                archive = address[:end]
        return (archive, address[len(archive) + len(INSIDE) :]) if archive else None

    def _store(self, address: str) -> remote.Store:
        protocol = address.partition("://")[0]
        if protocol not in self._stores:
            self._stores[protocol] = remote.Store(address)
        return self._stores[protocol]

    def _members(self, archive: str) -> tuple[Blob, dict[str, Any]]:
        with self._lock:
            stamp, blob = self.stamp(archive), self.content(archive, sniff=False)
            self._archives = dict([*self._archives.items(), (archive, blob)][-4:])
        return blob, _directories.get((archive, stamp), lambda: archives.members_of(blob))

    def _member(self, archive: str, name: str) -> tuple[Blob, Any]:
        blob, members = self._members(archive)
        if name not in members:
            raise FileNotFoundError(errno.ENOENT, "No such file", f"{archive}{INSIDE}{name}")
        return blob, members[name]

    def kind(self, address: str) -> Kind | None:
        """What kind of thing lies at the address; None if nothing is there."""
        inside = self._inside(address)
        return self._kind(address, inside[0] if inside else None)

    def _kind(self, address: str, archive: str | None) -> Kind | None:
        folder, name = split(address)
        if archive:
            self.listing(archive + INSIDE)
        if archive or folder in self._listings:
            return self._listings.get(folder, {}).get(name)
        if is_remote(address):
            try:
                info = self._store(address).info(address)
            except FileNotFoundError:
                return None
            return self._noted(address, info)
        try:
            mode = os.stat(address).st_mode  # noqa: PTH116 (pathlib is slow for 800,000 records)
        except (FileNotFoundError, NotADirectoryError, ValueError):
            return None
        return "file" if stat.S_ISREG(mode) else "folder" if stat.S_ISDIR(mode) else "other"

    def is_prefix(self, address: str) -> bool:
        """Whether a store has objects below this object's name."""
        is_flat = not self._inside(address) and self._store(address).is_flat
        return is_flat and bool(self.listing(f"{address}/"))

    def _noted(self, address: str, info: dict[str, Any]) -> Kind:
        if info["type"] == "directory":
            return "folder"
        if info.get("size") is not None:
            self._stamps[address] = Stamp(int(info["size"]), remote.version_of(info))
        return "file"

    def stamp(self, address: str) -> Stamp:
        if address in self._stamps:
            return self._stamps[address]
        if inside := self._inside(address):
            member = self._member(*inside)[1][0]
            return Stamp(member.file_size, member.CRC)
        if is_remote(address):
            self._noted(address, self._store(address).info(address))
            return self._stamps.get(address, Stamp(0, ""))
        status = os.stat(address)  # noqa: PTH116
        may_read = status.st_mode & (0o400 if status.st_uid == _USER else 0o044)
        return Stamp(status.st_size, status.st_mtime_ns, not may_read)

    def listing(self, folder: str) -> dict[str, Kind]:
        """The entries of a folder, by name.

        `folder` ends in its separator, and that of an archive's root in `!/`.

        Stores and archives may have a file and a folder of one name. Then the folder's ends in `/`.
        """
        if folder in self._listings:
            return self._listings[folder]
        if inside := self._inside(folder):
            root = inside[0] + INSIDE
            if root not in self._listings:
                members = self._members(inside[0])[1].items()
                self._note_tree(root, ((x, "file", member[0].file_size) for x, member in members))
        elif is_remote(folder):
            below = self._store(folder).below(folder).items()
            noted = [(x, self._noted(folder + x, info), info.get("size")) for x, info in below]
            self._note_tree(folder, noted)
        else:
            with os.scandir(folder) as entries:
                return {entry.name: _kind_of(entry) for entry in entries}
        return self._listings.get(folder, {})

    def _note_tree(self, root: str, entries: Iterable[tuple[str, Kind, int | None]]) -> None:
        listings: dict[str, dict[str, Kind]] = {root: {}}
        files = []
        for path, kind, size in entries:
            *steps, name = path.split("/", MOST_DEPTH + 1)
            folder = root
            for step in steps:
                listings.setdefault(folder, {})[step] = "folder"
                folder += f"{step}/"
            files.append((folder, name, kind, size))
        for folder, name, kind, size in files:
            listing = listings.setdefault(folder, {})
            is_taken = kind == "file" and listing.get(name) == "folder"
            # Consoles make an empty object to stand for a folder, with or without its slash.
            if not name or (is_taken and not size):
                continue
            listing[name] = kind
            if is_taken:
                listing[f"{name}/"] = "folder"
        self._listings |= listings

    def _stored(self, address: str) -> Blob:
        if inside := self._inside(address):
            archive, claimants = self._member(*inside)

            def unpack() -> Blob:
                with archives.reading_member(archive, claimants) as stream:
                    return archives.unpacked(stream, claimants[0].compress_size)

            return self._unpacked(address, False, claimants[0].file_size, unpack)
        if not is_remote(address):
            return DiskBlob(address)
        size = self._stamps[address].size if address in self._stamps else None
        with self._lock:
            blob = remote.RemoteBlob(self._store(address), address, self._block, size)
            return self._blobs.setdefault((address, False), blob)

    def _unpacked(self, address: str, is_gzip: bool, size: int, unpack: Callable[[], Blob]) -> Blob:
        if (blob := self._blobs.get((address, is_gzip))) is None:
            is_large = size > _LARGE_BYTES
            blob = (
                _large.get((address, is_gzip, self.stamp(address)), unpack)
                if is_large
                else unpack()
            )
            self._blobs[address, is_gzip] = blob
        return blob

    def content(self, address: str, sniff: bool = True) -> Blob:
        """The bytes of a file, or of the one that it holds as gzip.

        Without `sniff`, its name must say so.
        """
        blob = self._stored(address)
        if not (sniff or without_gz(address) != address) or blob.read(0, 3) != archives.GZIP_MAGIC:
            return blob
        size = archives.declared_gzip_size(blob)

        def unpack() -> Blob:
            with blob.open() as packed, archives.reading_gzip(packed) as stream:
                # The last bytes of a file that was cut short are no size.
                if size <= 1100 * blob.size:
                    archives.check_unpacked_size(size, blob.size)
                return archives.unpacked(stream, blob.size)

        return self._unpacked(address, True, max(size, blob.size), unpack)

    def start(self, address: str, size: int) -> bytes:
        """The first bytes of `content`, without unpacking the rest."""
        with self.keeping(address):
            with self._reading(address) as stream:
                start = stream.read(size)
            if not start.startswith(archives.GZIP_MAGIC):
                return start
            with self._reading(address) as packed, archives.reading_gzip(packed) as stream:
                return bytes(stream.read(size))

    @contextmanager
    def _reading(self, address: str) -> Iterator[IO[bytes]]:
        inside = self._inside(address)
        opened = archives.reading_member(*self._member(*inside)) if inside else None
        with opened or self._stored(address).open() as stream:
            yield stream

    @contextmanager
    def keeping(self, address: str) -> Iterator[None]:
        """Inside this, what is fetched of a file in a store is not fetched again."""
        kept = self._stored(address) if is_remote(address) and not self._inside(address) else None
        yield
        del kept


def _kind_of(entry: os.DirEntry[str]) -> Kind:
    with suppress(OSError):
        if entry.is_file():
            return "file"
        if entry.is_dir():
            return "folder"
    return "lost" if entry.is_symlink() else "other"
