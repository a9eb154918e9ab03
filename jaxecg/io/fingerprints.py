"""What tells one version of a record from another.

A file's record has a hash of the stamps of its files. A shard's record adds, after a dot, a hash
of its samples and their meaning, since those also depend on how it was packed.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import xxhash

from jaxecg.io.source import Source, explain
from jaxecg.io.sources import Sources
from jaxecg.io.storage.access import Storage


def stamped(record: str, kind: str, paths: Sequence[str], storage: Storage) -> Source:
    """The record in these files, at the address of the first. A locked one is its problem."""
    stamps, private = [], []
    for path in paths:
        for stored in (path, f"{path}.gz"):
            with suppress(OSError, ValueError):
                size, version, is_private = storage.stamp(stored)
                stamps.append((size, version))
                private += [stored] * is_private
                break
    fingerprint = xxhash.xxh3_64_hexdigest(repr(stamps).encode())
    source = Source(record, paths[0], kind, fingerprint, sum(size for size, _ in stamps))
    try:
        for path in private:
            storage.content(path, sniff=False).read(0, 1)
    except Exception as error:
        return source.failed(explain(source.path, error))
    return source


def with_id(source: Source, record: str) -> Source:
    """The source under an id that a user gives.

    That may later mean another row, so the row counts too.
    """
    return source._replace(id=record, fingerprint=f"{source.fingerprint}-{source.row or 0}")


def of_files(fingerprint: str) -> str:
    return fingerprint.partition(".")[0]


def has_content(fingerprint: str) -> bool:
    return "." in fingerprint


def with_content(fingerprint: str, digest: str) -> str:
    return fingerprint if has_content(fingerprint) else f"{fingerprint}.{digest}"


def derived(sources: Sources, table: str, settings: Mapping[str, Any]) -> list[str]:
    """The fingerprints of the signals that a run with these settings makes from the sources."""
    seed = xxhash.xxh3_64_intdigest(repr(settings).encode())
    return [
        f"{of_files(fingerprint.decode())}-{table}.{xxhash.xxh3_64_hexdigest(fingerprint, seed)}"
        for fingerprint in sources.text("fingerprint").tolist()
    ]


def is_packed_from(packed: str, fingerprint: str) -> bool:
    return fingerprint in (packed, of_files(packed))
