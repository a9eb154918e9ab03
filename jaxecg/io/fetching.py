"""Fetching the files of many small records at once. One by one, each would wait for the store."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial

from jaxecg.io.readers.wfdb.header import beside, header_lines, named_files
from jaxecg.io.source import Source
from jaxecg.io.storage.access import Storage
from jaxecg.io.storage.addresses import INSIDE, is_remote
from jaxecg.io.storage.blobs import Blob
from jaxecg.io.storage.remote import AT_ONCE, BULK_BYTES


@contextmanager
def fetched(sources: Sequence[Source], storage: Storage) -> Iterator[None]:
    """Inside this, the storage has the bytes of the sources at hand."""
    small = [
        source
        for source in sources
        if is_remote(source.path)
        and INSIDE not in source.path
        and source.row is None
        and source.size <= BULK_BYTES
        and not source.problem
    ]
    with ThreadPoolExecutor(AT_ONCE, "jaxecg-fetching") as pool:
        try:
            kept = list(pool.map(partial(_blobs_of, storage=storage), small))
        finally:
            pool.shutdown(cancel_futures=True)
    yield
    del kept


def _blobs_of(source: Source, storage: Storage) -> list[Blob]:
    """The files of a record, as blobs.

    A failure is left for the reader to meet again, and to report.
    """
    blobs = []
    with suppress(Exception):
        blobs.append(storage.content(source.path, sniff=source.format != "wfdb").checked())
        for name in (
            named_files(header_lines(source.path, storage)) if source.format == "wfdb" else ()
        ):
            blobs.append(storage.content(beside(source.path, name, storage), sniff=False).checked())
    return blobs
