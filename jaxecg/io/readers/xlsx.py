"""Excel workbooks, through openpyxl. A sheet is read as the text that it would be saved as."""

import datetime
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from itertools import islice
from typing import Any

from jaxecg.errors import JaxEcgError, import_extra
from jaxecg.io.readers.text.cells import numbers
from jaxecg.io.readers.text.columns import holds_samples
from jaxecg.io.readers.text.devices import device_export
from jaxecg.io.readers.text.reader import labelled_table, recording_in
from jaxecg.io.record import MAX_LEADS, Recording
from jaxecg.io.source import Hints, OpenFiles, Source
from jaxecg.io.storage.archives import check_zipped_file
from jaxecg.io.storage.blobs import Blob

_FIRST_ROWS = 2000
_MOST_CELLS = 50_000_000
#: Excel itself has no more rows.
_MOST_EMPTY_ROWS = 1 << 20


@contextmanager
def _sheets(blob: Blob) -> Iterator[list[Any]]:
    # With defusedxml at hand, openpyxl refuses XML entities.
    import_extra("defusedxml", "xlsx")
    openpyxl = import_extra("openpyxl", "xlsx")
    check_zipped_file(blob)
    with blob.open() as stream:
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            yield book.worksheets


def _text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    # With an exponent, a point is never taken for a thousands separator.
    if isinstance(value, float):
        return f"{value:.16e}"
    return "" if value is None else re.sub(r'[\s"]+', " ", str(value))


def _lines(sheet: Any) -> Iterator[str]:
    # The size that a sheet declares may be wrong, and would cut it short.
    sheet.reset_dimensions()
    cells = empty = width = 0
    # The file leaves out empty rows and cells, but each takes time and memory here.
    for count, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if row:
            cells, width = cells + len(row), max(width, min(len(row), MAX_LEADS))
            if max(cells, count * width) > _MOST_CELLS:
                raise JaxEcgError(f"a sheet has at most {_MOST_CELLS:,} cells; save it as Parquet")
        elif (empty := empty + 1) > _MOST_EMPTY_ROWS:
            raise JaxEcgError(
                f"a sheet has at most {_MOST_EMPTY_ROWS:,} empty rows; delete the stray cells far "
                "below its table"
            )
        yield "\t".join(map(_text, row)) if row else ""


def sheets_of_samples(blob: Blob) -> list[int]:
    sheet_numbers = []
    with _sheets(blob) as sheets:
        for number, sheet in enumerate(sheets):
            with suppress(JaxEcgError):
                first = _padded(list(islice(_lines(sheet), _FIRST_ROWS)))
                table, labels = labelled_table(device_export(first))
                names = [name for name, _ in labels]
                if holds_samples(list(zip(names, map(numbers, table.columns), strict=True))):
                    sheet_numbers.append(number)
    return sheet_numbers


def _padded(lines: list[str]) -> list[str]:
    """The lines with empty cells added.

    An empty row of a sheet is a row of empty cells, and no mere blank line.
    """
    tabs = min(max((line.count("\t") for line in lines), default=0), MAX_LEADS)
    return [line + "\t" * (tabs - line.count("\t")) for line in lines or [""]]


def open_record(source: Source, hints: Hints, files: OpenFiles) -> Recording:
    with _sheets(files.storage.content(source.path)) as sheets:
        lines = list(_lines(sheets[source.row or 0]))
    return recording_in(_padded(lines), hints.fs)
