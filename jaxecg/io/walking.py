"""Going through folders, archives and stores for what they hold."""

import os
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

from jaxecg.errors import JaxEcgError, UnavailableError
from jaxecg.io.contents import Archive, File, PassedOver, contents_of
from jaxecg.io.fingerprints import stamped
from jaxecg.io.parts import SETTINGS_FILE, WORK_FOLDER
from jaxecg.io.readers.wfdb.header import beside, header_lines, is_multi_segment, named_files
from jaxecg.io.recognition import (
    BRAINVISION_PARTS,
    FIRST_SUFFIXES,
    FORMAT_BY_SUFFIX,
    LAST_SUFFIXES,
    OTHER_BY_SUFFIX,
)
from jaxecg.io.source import Hints, Source, as_text, errors_naming, explain
from jaxecg.io.sources import Block
from jaxecg.io.storage.access import MOST_DEPTH, Kind, Storage
from jaxecg.io.storage.addresses import INSIDE, is_remote, split, stem_and_suffix, without_gz
from jaxecg.io.storage.remote import AT_ONCE

_SIGNAL_SUFFIXES = (".dat", ".mat")
#: Beside a header of the same name. Any other suffix, such as .xyz, may be that of a signal file.
_NO_OTHER_SIGNAL = {"", ".hea", ".atr", ".qrs", ".hea-", *_SIGNAL_SUFFIXES, *OTHER_BY_SUFFIX}
_BEFORE_THE_LAST = FORMAT_BY_SUFFIX.keys() - LAST_SUFFIXES.keys() - {".zip"} | {".xml"}
_MOST_NESTED = 2
#: What follows the last dot of `1.2.840.7` or `holter.001` is part of the name.
_EXTENSION = re.compile(r"\.[a-z]\w{0,7}")


class Walk:
    def __init__(self, hints: Hints, skip: Path | None) -> None:
        self._hints, self._skip, self._storage = hints, skip, Storage(glancing=True)
        #: The header that claims each file which might else be a record of its own.
        self.claimed: dict[str, str] = {}
        #: The zip files that were listed.
        self.archives: list[str] = []

    def through(self, address: str, as_folder: bool) -> Iterator[Block | PassedOver]:
        """The records at an address that the user names.

        A missing one, or a refusal, is an error.
        """
        folder = self._as_folder(address)
        with errors_naming(address):
            kind = self._storage.kind(address)
            is_both = kind == "file" and self._is_a_prefix_too(address, as_folder)
            if kind == "folder":
                self._storage.listing(folder)
            entries: list[Any] = [] if kind == "folder" or is_both else [self._named(address, kind)]
            if is_both and not as_folder and self._storage.stamp(address).size:
                entries = [File(address, stem_and_suffix(split(address)[1])[0])]
        if kind == "folder" or is_both:
            entries += self._in_folder(folder, "", ())
        return self._examined(entries, is_remote(address), 0)

    def _is_a_prefix_too(self, address: str, as_folder: bool) -> bool:
        """Whether objects below this name count too.

        Without a slash after it, a recording's name means only the object.
        """
        is_recording = stem_and_suffix(split(address)[1])[1] in (*FORMAT_BY_SUFFIX, ".dat")
        if is_remote(address) and (as_folder or not is_recording):
            # One who may read a single object may not list others.
            with suppress(OSError, JaxEcgError):
                return self._storage.is_prefix(address)
        return False

    def _as_folder(self, address: str) -> str:
        return (
            address.rstrip(os.sep) + os.sep if self._storage.is_on_disk(address) else f"{address}/"
        )

    def _named(self, address: str, kind: Kind | None) -> Source | File:
        """The file or the record that the user has named.

        A WFDB record may be named by its header, its signal file, or without an extension.
        """
        folder, name = split(address)
        stem, suffix = stem_and_suffix(name)
        if kind == "file" and suffix == ".hea":
            return self._wfdb(address, stem)[0]
        if kind is None and self._storage.kind(f"{address}.hea") == "file":
            return self._wfdb(f"{address}.hea", name)[0]
        if kind is None:
            raise JaxEcgError("there is no such file or folder; check the path")
        if kind != "file":
            raise JaxEcgError("this is no ordinary file; save it to one first")
        if suffix in BRAINVISION_PARTS:
            with suppress(JaxEcgError):
                if self._storage.kind(header := f"{folder}{stem}.vhdr") == "file":
                    return File(header, stem, is_named=True)
        for record in dict.fromkeys((name, stem)):
            # One who may read a single object may not ask for others.
            with suppress(JaxEcgError):
                if self._storage.kind(header := f"{folder}{record}.hea") == "file":
                    source, files = self._wfdb(header, record)
                    if folder + without_gz(name) in files:
                        return source
        return File(address, stem, is_named=True)

    def _examined(
        self, entries: Iterable[Any], is_slow: bool, depth: int
    ) -> Iterator[Block | PassedOver]:
        def examine(entry: Any) -> Any:
            return (
                contents_of(entry, self._hints, self._storage) if isinstance(entry, File) else entry
            )

        listed = list(entries)
        for listed_entry, result in zip(listed, _each(examine, listed, is_slow), strict=True):
            if isinstance(result, Archive):
                yield from self._in_archive(result, listed_entry.is_named, depth)
            else:
                yield from result if isinstance(result, list) else [result]

    def _in_archive(
        self, archive: Archive, is_named: bool, depth: int
    ) -> Iterator[Block | PassedOver]:
        """The records of an archive, which stands for the folder that it would be unpacked into."""
        try:
            if depth == _MOST_NESTED:
                raise JaxEcgError("it is an archive in an archive in an archive; unpack the outer")
            self._storage.listing(archive.path + INSIDE)
        except Exception as error:
            yield _failed(archive.id, archive.path, error)
            return
        self.archives.append(archive.path)
        entries = self._in_folder(archive.path + INSIDE, "" if is_named else f"{archive.id}/", ())
        yield from self._examined(entries, False, depth + 1)

    def _in_folder(self, folder: str, prefix: str, above: tuple[Path, ...]) -> Iterator[Any]:
        is_on_disk, shown = self._storage.is_on_disk(folder), as_text(folder.rstrip("/" + os.sep))
        if is_on_disk:
            real = Path(folder).resolve()
            if prefix and (real in above or real == self._skip):
                return
            above = (*above, real)
        try:
            if prefix.count("/") > MOST_DEPTH:
                raise JaxEcgError(f"folders are searched at most {MOST_DEPTH} deep; move it up")
            entries = self._storage.listing(folder)
        except (OSError, JaxEcgError) as error:
            yield _failed(prefix or split(shown)[1], shown, error)
            return
        if prefix and SETTINGS_FILE in entries and entries.get("records") == "folder":
            yield PassedOver(shown, "result of jaxecg", "this folder holds the results of a run")
            return
        names = {name: stem_and_suffix(name) for name in entries if not _is_hidden(name)}
        records, claimed = self._wfdb_records(folder, prefix, entries, names, is_on_disk)
        header_stems = {names[name][0] for name in records}
        holders = Counter(
            name if entries[name] == "folder" else stem
            for name, (stem, suffix) in names.items()
            if entries[name] == "folder" or _comes_first(name, suffix)
        )
        late = [sibling for sibling in names.values() if sibling[1] in LAST_SUFFIXES]
        claims = Counter(stem for stem, _ in late)
        brainvision = {stem for stem, suffix in late if suffix == ".vhdr"}
        if late:
            claims.update(stem for stem, suffix in names.values() if suffix in _BEFORE_THE_LAST)
        for name in sorted(entries):
            path, kind = folder + name, entries[name]
            if (
                name in (SETTINGS_FILE, WORK_FOLDER)
                or path in claimed
                or without_gz(path) in claimed
            ):
                continue
            if name not in names:
                yield PassedOver(as_text(path), "hidden", "its name marks it as hidden")
            elif name in records:
                yield records[name]
            elif kind == "folder":
                name = name.removesuffix("/")
                yield from self._in_folder(
                    self._as_folder(folder + name), f"{prefix}{name}/", above
                )
            elif names[name][0] in brainvision and names[name][1] in BRAINVISION_PARTS:
                continue
            elif kind == "other" or (kind == "lost" and names[name][1] not in FIRST_SUFFIXES):
                yield PassedOver(
                    as_text(path), "no ordinary file", "it is a pipe, a device or a broken link"
                )
            else:
                stem, suffix = names[name]
                yields = suffix in LAST_SUFFIXES and claims[stem] > 1
                is_held = holders[stem] or yields
                keeps_stem = _comes_first(name, suffix) or (
                    _EXTENSION.fullmatch(suffix) and not is_held
                )
                record_name = stem if keeps_stem else name if is_held else without_gz(name)
                yield File(path, prefix + record_name, beside_header=stem in header_stems)

    def _wfdb_records(
        self, folder: str, prefix: str, entries: Mapping[str, Kind],
        names: Mapping[str, tuple[str, str]], is_on_disk: bool,
    ) -> tuple[dict[str, Source], dict[str, str]]:  # fmt: skip
        """A folder's WFDB records by header name; and the header of each of their other files."""
        headers = {
            x: stem
            for x, (stem, suffix) in names.items()
            if suffix == ".hea" and entries[x] == "file"
        }
        # Elsewhere each header would cost a request. It needs none if the names explain all.
        by_name = not is_on_disk and _are_plain_records(set(headers.values()), names.values())

        def record(name: str) -> tuple[Source, list[str]]:
            return self._wfdb(folder + name, prefix + headers[name], by_name)

        is_slow = is_remote(folder) and INSIDE not in folder and len(headers) > 1
        by_header = dict(zip(headers, _each(record, list(headers), is_slow), strict=True))
        claimed = {
            file: source.path
            for source, files in by_header.values()
            for file in files
            if file != source.path
        }
        self.claimed |= {
            file: header for file, header in claimed.items() if not file.endswith(".dat")
        }
        return {name: source for name, (source, _) in by_header.items()}, claimed

    def _wfdb(self, path: str, record: str, by_name: bool = False) -> tuple[Source, list[str]]:
        """The record, and its other files. A bad header is reported when it is opened."""
        files = self._namesakes(path) if by_name else []
        try:
            files = files or self._files_named_in(path)
        except (PermissionError, UnavailableError):
            # So that a locked header does not change the fingerprint.
            files = self._namesakes(path)
        except (OSError, ValueError):
            pass
        return stamped(as_text(record), "wfdb", [path, *files], self._storage), files

    def _namesakes(self, header: str) -> list[str]:
        """The signal file that has the header's name, if there is one."""
        folder, stem = split(header)[0], stem_and_suffix(split(header)[1])[0]
        possible = (f"{folder}{stem}{x}{gz}" for gz in ("", ".gz") for x in _SIGNAL_SUFFIXES)
        with suppress(OSError, JaxEcgError):
            return list(islice((x for x in possible if self._storage.kind(x) == "file"), 1))
        return []

    def _files_named_in(self, path: str, is_segment: bool = False) -> list[str]:
        lines = header_lines(path, self._storage)
        files = [beside(path, name, self._storage) for name in named_files(lines)]
        for segment in list(files) if is_multi_segment(lines) and not is_segment else ():
            with suppress(OSError, ValueError):
                files += self._files_named_in(segment + ".gz" * path.endswith(".gz"), True)
        return files


def _are_plain_records(headers: set[str], files: Collection[tuple[str, str]]) -> bool:
    """Whether no header in a folder can have a signal file but its namesake."""
    signals = [stem for stem, suffix in files if suffix in _SIGNAL_SUFFIXES]
    is_one_each = len(signals) == len(headers.intersection(signals))
    return is_one_each and all(
        suffix in _NO_OTHER_SIGNAL for stem, suffix in files if stem in headers
    )


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "__MACOSX", "~$"))


def _comes_first(name: str, suffix: str) -> bool:
    return suffix in FIRST_SUFFIXES and without_gz(name) == name


def _failed(record: str, path: str, error: Exception) -> Source:
    return Source(as_text(record), path, "").failed(explain(path, error))


def _each(function: Callable[[Any], Any], items: list[Any], is_slow: bool) -> Iterable[Any]:
    """`map`, in threads if `is_slow`. A store answers slowly, but many requests at once."""
    if not is_slow:
        return map(function, items)
    with ThreadPoolExecutor(AT_ONCE, "jaxecg-looking") as pool:
        try:
            return list(pool.map(function, items))
        finally:
            pool.shutdown(cancel_futures=True)
