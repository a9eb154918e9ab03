"""From the files and folders that the user names to a list of records."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path

import xxhash

from jaxecg.errors import JaxEcgError
from jaxecg.io.parts import SETTINGS_FILE, SHARD_NAME
from jaxecg.io.readers import FORMAT_BY_SUFFIX, format_by_content
from jaxecg.io.readers.wfdb.header import header_lines, is_multi_segment, named_files
from jaxecg.io.source import Hints, Source, as_text, explain

PathLike = str | os.PathLike[str]

_MOST_RECORDS = 20_000_000
_NO_RECORDING = re.compile(
    r"(licen[cs]e|copying|readme|notice|change(s|log)|records|annotators|reference|"
    r"(sha\d*|md5|check)sums?)([-_. ].*)?",
    re.IGNORECASE,
)


def discover(inputs: Sequence[PathLike], hints: Hints, skip: Path | None = None) -> list[Source]:
    """The records in order. Inputs that share an id become one source with a problem.

    The folder `skip` is not searched.
    """
    by_id: dict[str, Source] = {}
    for given in inputs:
        path = Path(given).absolute()
        for source in (
            _in_folder(str(path), "", hints, {skip}) if path.is_dir() else _named(path, hints)
        ):
            other = by_id.setdefault(source.id, source)
            if other is not source and not _same_record(other, source):
                by_id[source.id] = other._replace(
                    problem=same_id(source.id, other.path, source.path)
                )
    return list(by_id.values())


def as_paths(inputs: PathLike | Iterable[PathLike]) -> list[PathLike]:
    return [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)


def discover_some(
    inputs: Sequence[PathLike], hints: Hints, skip: Path | None = None
) -> list[Source]:
    """As `discover`, but finding nothing is an error."""
    if sources := discover(inputs, hints, skip):
        return sources
    named = as_text(", ".join(map(str, inputs)))
    raise JaxEcgError(f"{named}: no recordings found; see docs/formats.md for what is read")


def same_id(record: str, first: str, second: str) -> str:
    return as_text(
        f"{first} and {second} both have the id {record!r}; rename one, or pass a folder that "
        "holds both in different subfolders"
    )


def _same_record(one: Source, other: Source) -> bool:
    if one.origin == other.origin and one.fingerprint == other.fingerprint != "":
        return one.path != other.path or one.row == other.row
    return one.row == other.row and Path(one.path).resolve() == Path(other.path).resolve()


def _named(path: Path, hints: Hints) -> Iterable[Source]:
    """A WFDB record may be named by its header, its signal file, or without an extension."""
    for header in (Path(f"{path}.hea"), path.with_suffix(".hea")):
        if header.is_file():
            source, files = _wfdb_source(str(header), header.stem)
            if header.stem == path.name and not path.is_file():
                return [source]
            if path == header or path.name in files:
                return [source]
    if not path.exists():
        raise JaxEcgError(f"{as_text(str(path))}: there is no such file or folder; check the path")
    if not path.is_file():
        raise JaxEcgError(f"{as_text(str(path))}: this is no ordinary file; save it to one first")
    kind = FORMAT_BY_SUFFIX.get(path.suffix.lower()) or format_by_content(_start(str(path)))
    return _file_sources(str(path), path.stem, kind, hints)


def _start(path: str, size: int = 256) -> bytes:
    with suppress(OSError), Path(path).open("rb") as file:
        return file.read(size)
    return b""


def _in_folder(folder: str, prefix: str, hints: Hints, above: set[Path | None]) -> Iterator[Source]:
    real = Path(folder).resolve()
    if real in above and prefix:
        return
    try:
        with os.scandir(folder) as found:
            entries = {e.name: e for e in found if not e.name.startswith((".", "__MACOSX"))}
    except OSError as error:
        yield Source(as_text(prefix or real.name), folder, "", problem=str(explain(folder, error)))
        return
    sources: dict[str, Source] = {}
    claimed: set[str] = set()
    for name, entry in entries.items():
        if name.endswith(".hea") and entry.is_file():
            sources[name], files = _wfdb_source(entry.path, prefix + name[:-4])
            claimed.update(file for file in files if file != name)
    for name in sorted(entries):
        entry, (stem, _, suffix) = entries[name], name.rpartition(".")
        kind = FORMAT_BY_SUFFIX.get(f".{suffix.lower()}") if stem else None
        if name in claimed:
            continue
        if name in sources:
            yield sources[name]
        elif entry.is_dir():
            if not _holds_results(entry.path):
                yield from _in_folder(entry.path, f"{prefix}{name}/", hints, above | {real})
        elif (
            kind and entry.is_file() and _is_recording(entry.path, kind, f"{stem}.hea" in entries)
        ) or (kind and not entry.is_file() and entry.is_symlink()):
            yield from _file_sources(entry.path, prefix + stem, kind, hints)


def _holds_results(folder: str) -> bool:
    return Path(folder, SETTINGS_FILE).exists() and Path(folder, "records").is_dir()


def _is_recording(path: str, kind: str, beside_header: bool) -> bool:
    """A damaged recording counts as one, so that it is reported."""
    if kind == "ishne":
        return not beside_header or _start(path).startswith(b"ISHNE")
    if kind == "text":
        from jaxecg.io.readers.text.table import looks_like_samples

        name = Path(path).name
        if beside_header or _NO_RECORDING.fullmatch(Path(path).stem):
            return False
        return looks_like_samples(_start(path, 1 << 15), lenient=not name.lower().endswith(".txt"))
    return True


def _fingerprint(paths: Iterable[str]) -> tuple[str, int]:
    states = []
    for path in paths:
        with suppress(OSError, ValueError):
            status = os.stat(path)  # noqa: PTH116 (pathlib is slow for 800,000 records)
            states.append((status.st_size, status.st_mtime_ns))
    return xxhash.xxh3_64_hexdigest(repr(states).encode()), sum(size for size, _ in states)


def _wfdb_source(path: str, record: str) -> tuple[Source, list[str]]:
    """The record, and the names of its other files. A bad header is reported when it is opened."""
    folder, files = path[: path.rindex(os.sep) + 1], []
    with suppress(OSError, ValueError):
        files = named_files(lines := header_lines(path))
        for segment in list(files) if is_multi_segment(lines) else ():
            with suppress(OSError, ValueError):
                files += named_files(header_lines(folder + segment))
    fingerprint, size = _fingerprint([path, *(folder + name for name in files)])
    return Source(as_text(record), path, "wfdb", fingerprint, size), files


def _file_sources(path: str, record: str, kind: str, hints: Hints) -> list[Source]:
    whole = Source(as_text(record), path, kind, *_fingerprint([path]))
    if kind != "array":
        return [whole]
    try:
        return _shard_sources(whole) if _is_shard(path) else _array_sources(whole, hints)
    except Exception as error:
        problem = explain(path, error)
        if SHARD_NAME.fullmatch(Path(path).name) and not isinstance(error, JaxEcgError):
            problem = explain(
                path, JaxEcgError("this shard is corrupt; delete it and repeat jaxecg pack")
            )
        return [whole._replace(problem=str(problem))]


def _is_shard(path: str) -> bool:
    if not _start(path).startswith(b"\x89HDF"):
        return bool(SHARD_NAME.fullmatch(Path(path).name))
    import h5py

    from jaxecg.io.shards.reader import is_shard

    with h5py.File(path, "r", locking=False) as file:
        return is_shard(file)


def _shard_sources(whole: Source) -> list[Source]:
    from jaxecg.io.shards.reader import Shard

    with closing(Shard(whole.path)) as shard:
        columns = [shard.column(name) for name in ("id", "fingerprint", "source", "error")]
    size = whole.size // max(len(columns[0]), 1)
    return [
        Source(record, whole.path, "shard", fingerprint, size, row, origin, error or None)
        for row, (record, fingerprint, origin, error) in enumerate(zip(*columns, strict=True))
    ]


def _array_sources(whole: Source, hints: Hints) -> list[Source]:
    from jaxecg.io.readers.arrays import ArrayFile

    with closing(ArrayFile(whole.path, hints.dataset)) as file:
        count, size = file.extent("records"), file.array.size * file.array.dtype.itemsize
    if count is None:
        return [whole._replace(size=size)]
    if count > _MOST_RECORDS:
        raise JaxEcgError(
            f"it declares {count} records, and the limit is {_MOST_RECORDS}; split it"
        )
    return [whole._replace(id=f"{whole.id}/{k}", size=size // count, row=k) for k in range(count)]


def only_record(path: PathLike, hints: Hints, record: str | int | None) -> Source:
    """The record in a file, chosen by id or row number if there are several."""
    sources = discover([path], hints)
    if record is not None:
        wanted = [s for s in sources if s.id == str(record)]
        wanted = wanted or [s for s in sources if s.format == "array" and str(s.row) == str(record)]
    else:
        wanted = sources
    if len(wanted) == 1 or (len(sources) == 1 and sources[0].problem):
        return (wanted or sources)[0]
    ids = ", ".join(source.id for source in sources[:5]) + (" ..." if len(sources) > 5 else "")
    cause = f"it holds {len(sources)} records" + ("" if record is None else f", but no {record!r}")
    remedy = (
        f"choose one of {ids} with --record, or use jaxecg run" if sources else "check the path"
    )
    raise JaxEcgError(f"{as_text(str(path))}: {cause}; {remedy}")
