"""Text files, and whatever else is turned into lines of text."""

import numpy as np

from jaxecg.errors import JaxEcgError
from jaxecg.io.readers.text.cells import lines_of
from jaxecg.io.readers.text.columns import column_of_cells
from jaxecg.io.readers.text.devices import Export, Label, device_export
from jaxecg.io.readers.text.header import column_labels, stated_rate
from jaxecg.io.readers.text.metadata import pairs_in
from jaxecg.io.readers.text.recording import recording_of
from jaxecg.io.readers.text.table import Table, find_table
from jaxecg.io.record import Recording
from jaxecg.io.source import Hints, OpenFiles, Source
from jaxecg.io.storage.blobs import Blob

MAX_BYTES = 1 << 30


def open_record(source: Source, hints: Hints, files: OpenFiles) -> Recording:
    return recording_in(lines_of(whole_text(files.storage.content(source.path))), hints.fs)


def whole_text(blob: Blob) -> bytes:
    if blob.size > MAX_BYTES:
        raise JaxEcgError("a text file has at most 1 GB; split it, or save it as .npy or HDF5")
    return blob.read(0, blob.size)


def labelled_table(export: Export) -> tuple[Table, list[Label]]:
    table = find_table(export.lines)
    filled = [any(cells) for cells in table.columns]
    labels = column_labels(table.header, table.separator, filled)
    if len(export.labels) <= sum(filled):
        for k, label in zip(np.flatnonzero(filled)[::-1], reversed(export.labels), strict=False):
            labels[k] = label
    return table, labels


def recording_in(lines: list[str], fs: float | None) -> Recording:
    return recording_from(device_export(lines), fs)


def recording_from(export: Export, fs: float | None, stated: float | None = None) -> Recording:
    """The recording in a text export. `stated` is a rate that stands in another file."""
    table, labels = labelled_table(export)
    with np.errstate(all="ignore"):
        columns = [
            column_of_cells(*label, cells, table.line_numbers, number, len(labels))
            for number, (label, cells) in enumerate(zip(labels, table.columns, strict=True))
        ]
        stated = stated or stated_rate(table.header)
        said = [*export.pairs, *pairs_in(table.header)], export.notes
        return recording_of(list(filter(None, columns)), table.line_numbers, stated, fs, *said)
