"""What one file holds: records, an archive, or nothing to read."""

import os
import re
from collections.abc import Sequence
from contextlib import closing
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

from jaxecg.errors import JaxEcgError, MissingExtraError, UnavailableError, install_command
from jaxecg.io import npy
from jaxecg.io.fingerprints import stamped, with_id
from jaxecg.io.hdf5 import open_hdf5
from jaxecg.io.parts import PART_NAME, SHARD_NAME
from jaxecg.io.recognition import (
    FORMAT_BY_SUFFIX,
    OTHER_BY_SUFFIX,
    START_BYTES,
    format_by_content,
    is_xml,
    unread_format,
)
from jaxecg.io.source import Hints, Source, as_text, explain
from jaxecg.io.sources import Block, ShardRows
from jaxecg.io.storage.access import Storage
from jaxecg.io.storage.addresses import split, stem_and_suffix
from jaxecg.io.storage.blobs import Blob
from jaxecg.words import counted

_MOST_RECORDS = 20_000_000
_NO_RECORDING = re.compile(
    r"(licen[cs]e|copying|readme|notice|change(s|log)|records|annotators|reference|"
    r"(sha\d*|md5|check)sums?)([-_. ].*)?",
    re.IGNORECASE,
)
#: Their suffixes are taken at their word, which saves opening each file once more.
_TRUSTED = ("edf", "dicom", "scp", "biopac", "xdf", "brainvision")
#: Most such files hold only EEG, so without their extra they should not fail a run.
_LIBRARIES = {"xdf": "pyxdf", "brainvision": "mne"}
_BIDS_TABLE = re.compile(
    r"sub-.*_(events|physioevents|channels|electrodes|scans|sessions|stim|beh|motion)"
)
_LABEL_ARRAY = re.compile(r"(\w+[_-])?(y|labels?|targets?|ids?)([_-]\w+)?", re.IGNORECASE)


class PassedOver(NamedTuple):
    path: str
    #: A few words, by which the summary counts.
    kind: str
    reason: str


class NoRecording(PassedOver):
    """A file that was looked into, and holds no record."""


class Archive(NamedTuple):
    path: str
    id: str


class File(NamedTuple):
    path: str
    id: str
    #: The user has named it, so it is never passed over.
    is_named: bool = False
    beside_header: bool = False


def contents_of(file: File, hints: Hints, storage: Storage) -> list[Block] | Archive | PassedOver:
    """What the file holds. A damaged recording counts as one, so that it is reported."""

    def whole(kind: str, companions: Sequence[str] = ()) -> Source:
        return stamped(as_text(file.id), kind, [file.path, *companions], storage)

    if hints.lists and not file.is_named and os.path.realpath(file.path) in hints.lists:
        return PassedOver(
            as_text(file.path), "list or notice", "it gives the ids or the lead names"
        )
    try:
        with storage.keeping(file.path):
            kind = _format_of(file, storage)
            if isinstance(kind, PassedOver):
                if file.is_named:
                    raise JaxEcgError(kind.reason)
                return kind
            if kind == "zip":
                return Archive(file.path, file.id)
            companions = _companions(file.path, kind, storage)
            kind = "bids" if kind == "text" and companions else kind
            return _records_in(file, whole(kind, companions), hints, storage)
    except Exception as error:
        problem = explain(file.path, error)
        is_explained = isinstance(error, JaxEcgError) or isinstance(problem, UnavailableError)
        if SHARD_NAME.fullmatch(split(file.path)[1]) and not is_explained:
            problem = explain(
                file.path, JaxEcgError("this shard is corrupt; delete it and repeat jaxecg pack")
            )
        return [whole("").failed(problem)]


def _companions(path: str, kind: str, storage: Storage) -> list[str]:
    """The other files of a record, whose changes count too."""
    if kind == "text" and stem_and_suffix(split(path)[1])[0].endswith("_physio"):
        from jaxecg.io.readers.text.bids import sidecars

        return sidecars(path, storage)
    if kind == "brainvision":
        from jaxecg.io.readers.brainvision import companions

        return companions(path, storage)
    return []


def _format_of(file: File, storage: Storage) -> str | PassedOver:
    def passed(kind: str, reason: str) -> PassedOver:
        return PassedOver(as_text(file.path), kind, reason)

    stem, suffix = stem_and_suffix(split(file.path)[1])
    by_suffix = FORMAT_BY_SUFFIX.get(suffix)
    if by_suffix in _LIBRARIES and not file.is_named and not find_spec(_LIBRARIES[by_suffix]):
        reason = f"it needs {_LIBRARIES[by_suffix]}; run {install_command(by_suffix)}"
        return passed(f"{by_suffix} (needs the {by_suffix} extra)", reason)
    if by_suffix in _TRUSTED:
        return by_suffix
    if not file.is_named:
        if suffix in OTHER_BY_SUFFIX:
            return passed(OTHER_BY_SUFFIX[suffix], f"a {suffix} file is no recording")
        if by_suffix in (None, "text") and _NO_RECORDING.fullmatch(stem):
            return passed("list or notice", "its name is that of a list, a checksum or a notice")
        if suffix == ".tsv" and _BIDS_TABLE.fullmatch(stem):
            return passed("table without samples", "BIDS keeps no physiology under such a name")
        if by_suffix in (None, "text", "wav") and file.beside_header:
            return passed(
                "annotation", "it has the name of a WFDB record, but is none of its signals"
            )
        if by_suffix == "parquet" and PART_NAME.fullmatch(stem):
            return passed("result of jaxecg", "it is a table that jaxecg wrote")
    kind_by_start = _format_by_start(storage.start(file.path, START_BYTES), suffix, file)
    return (
        kind_by_start
        if isinstance(kind_by_start, str)
        else NoRecording(as_text(file.path), *kind_by_start)
    )


def _format_by_start(start: bytes, suffix: str, file: File) -> str | tuple[str, str]:
    """The format by the file's first bytes; or else its kind, and the reason to pass it over."""
    by_suffix, by_content = FORMAT_BY_SUFFIX.get(suffix), format_by_content(start, suffix)
    unread = unread_format(start, suffix)
    # Some formats that are not read are zip files inside.
    if by_content and not (unread and by_content in ("zip", "xlsx")):
        return by_content

    from jaxecg.io.readers.text.cells import is_text
    from jaxecg.io.readers.text.label_tables import is_table_of_labels
    from jaxecg.io.readers.text.listed import lists_samples
    from jaxecg.io.readers.text.table import looks_like_samples

    may_be_table = by_suffix in (None, "text") and not is_xml(start) and is_text(start)
    if may_be_table and lists_samples(start):
        return "listed"
    if may_be_table and not file.is_named and is_table_of_labels(start):
        return (
            "table without samples",
            "its rows are labels or measurements; name it to try it anyway",
        )
    if may_be_table and looks_like_samples(start, lenient=False):
        return "text"
    if unread:
        return f"{unread[0]} (not read)", unread[1]
    if by_suffix == "ishne" and file.beside_header:
        return "annotation", "it has the name of a WFDB record, and no ISHNE header"
    if is_xml(start) or suffix == ".xml":
        return "other XML", "this XML is not GE MUSE, Philips Sierra or HL7 aECG; export it as one"
    if by_suffix not in (None, "text"):
        return by_suffix
    if suffix in (".eeg", ".vmrk"):
        return "samples without a header", "no BrainVision header has its name; pass the .vhdr file"
    if suffix == ".dat" and not may_be_table:
        return "samples without a header", "no header names it; put its .hea file beside it"
    if not (by_suffix or may_be_table):
        return "unknown format", "its format is unknown; `jaxecg manual inputs` lists the formats"
    if file.is_named or (suffix in (".csv", ".tsv") and looks_like_samples(start, lenient=True)):
        return "text"
    return "text without samples", "it begins with no table of samples; name it to try it anyway"


def _records_in(
    file: File, whole: Source, hints: Hints, storage: Storage
) -> list[Block] | PassedOver:
    no_samples = NoRecording(
        as_text(file.path),
        "table without samples",
        "its first rows are no samples; name it to try it anyway",
    )
    if whole.format == "array":
        blob = storage.content(file.path)
        if not file.is_named and _is_array_of_labels(blob, file.path):
            return no_samples
        return (
            _shard_sources(whole, blob)
            if _is_shard(blob, file.path)
            else _array_sources(whole, blob, hints)
        )
    if whole.format == "listed":
        from jaxecg.io.readers.text.listed import ListedFile

        rows = ListedFile(storage.content(file.path)).ecg_rows()
        size = whole.size // max(len(rows), 1)
        sources: list[Block] = [
            whole._replace(id=f"{whole.id}/{k}", size=size, row=k) for k in rows
        ]
        return sources or ([whole] if file.is_named else no_samples)
    if whole.format == "parquet" and not file.is_named:
        from jaxecg.io.readers.parquet import is_recording

        return [whole] if is_recording(storage.content(file.path)) else no_samples
    if whole.format == "xlsx":
        from jaxecg.io.readers.xlsx import sheets_of_samples

        try:
            sheets = sheets_of_samples(storage.content(file.path))
        except MissingExtraError as error:
            # Most workbooks in a database list its patients, and should not fail a run.
            if file.is_named:
                raise
            return PassedOver(as_text(file.path), "xlsx (needs the xlsx extra)", str(error))
        if len(sheets) > 1:
            return [
                whole._replace(id=f"{whole.id}/{k}", size=whole.size // len(sheets), row=k)
                for k in sheets
            ]
        return (
            [whole._replace(row=sheets[0])] if sheets else [whole] if file.is_named else no_samples
        )
    return [whole]


def _is_array_of_labels(blob: Blob, path: str) -> bool:
    """Whether it holds words, or has a name such as `y_train.npy` and few different values."""
    stem, suffix = stem_and_suffix(split(path)[1])
    if suffix != ".npy" or blob.read(0, len(npy.MAGIC)) != npy.MAGIC:
        return False
    with blob.open() as stream:
        dtype = npy.read_header(stream, blob.size).dtype
        if dtype.kind in "US":
            return True
        if not _LABEL_ARRAY.fullmatch(stem):
            return False
        content = stream.read(4096 * dtype.itemsize)
    values = np.frombuffer(content, dtype, len(content) // dtype.itemsize)
    return len(np.unique(values)) <= 20 or stem.lower().endswith("ids")


def _is_shard(blob: Blob, path: str) -> bool:
    if not blob.read(0, 4).startswith(b"\x89HDF"):
        return bool(SHARD_NAME.fullmatch(split(path)[1]))
    from jaxecg.io.shards.reader import is_shard

    with blob.in_hdf5(), open_hdf5(blob) as file:
        return is_shard(file)


def _shard_sources(whole: Source, blob: Blob) -> list[Block]:
    from jaxecg.io.shards.reader import Shard

    with closing(Shard(blob)) as shard:
        ids, fingerprints, origins, errors = map(
            shard.text, ("id", "fingerprint", "source", "error")
        )
    common = Source("", whole.path, "shard", size=whole.size // max(len(ids), 1))
    rows = ShardRows(common, np.arange(len(ids)), ids, fingerprints, origins)
    if len(ids) and (errors == b"").all() and (origins != b"").all():
        return [rows]
    pairs = zip(rows, errors.tolist(), strict=True)
    return [source._replace(problem=error.decode() or None) for source, error in pairs]


def _array_sources(whole: Source, blob: Blob, hints: Hints) -> list[Block]:
    from jaxecg.io.given.hints import as_names, check_ids
    from jaxecg.io.readers.arrays.reader import ArrayFile

    with closing(ArrayFile(blob, hints)) as file:
        count, size, ids = file.records, file.size, hints.ids
        if isinstance(ids, str):
            check_ids(ids := as_names(file.entry(ids)), as_text(whole.path))
    if count is None:
        sources = [whole._replace(size=size)]
    elif count > _MOST_RECORDS:
        raise JaxEcgError(
            f"it declares {count} records, and the limit is {_MOST_RECORDS}; split it"
        )
    else:
        sources = [
            whole._replace(id=f"{whole.id}/{k}", size=size // count, row=k) for k in range(count)
        ]
    if ids is None:
        return list(sources)
    if len(ids) != len(sources):
        raise JaxEcgError(
            f"it holds {counted(len(sources), 'record')}, and --ids gives {len(ids):,}; "
            "give one for each, in the array's order"
        )
    return [with_id(source, record) for source, record in zip(sources, ids, strict=True)]
