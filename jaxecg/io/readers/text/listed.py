"""Tables with a row for each record and its samples listed in one cell, as Withings exports."""

import re
from functools import partial

import numpy as np

from jaxecg.errors import JaxEcgError
from jaxecg.io.readers.stated import from_pairs
from jaxecg.io.readers.text.cells import decoded, is_missing, numbers
from jaxecg.io.readers.text.reader import whole_text
from jaxecg.io.record import Recording, agreed_rate, in_memory
from jaxecg.io.source import Hints, OpenFiles, Source
from jaxecg.io.storage.blobs import Blob

_LIST = r"\[? ?(?:[-+.\de]{1,30}, ?){100}"
_TABLE = re.compile(
    rf'[^\n\d]*[^\W\d]([,;\t])[^\n]*\n(?:[^\n]{{0,999}}\n){{0,20}}?[^\n]{{0,999}}?\1"{_LIST}'
)
_RATE = re.compile(r"fs|frequency|sampl(e|ing)[ _]?(rate|freq(uency)?)", re.IGNORECASE)
#: Only Withings has this column. Its samples are in microvolts, which the file does not say.
_WITHINGS = "wearposition"


def lists_samples(start: bytes) -> bool:
    return b'"' in start and bool(_TABLE.match(decoded(start)))


class ListedFile:
    def __init__(self, blob: Blob) -> None:
        import pyarrow as pa
        from pyarrow import csv

        text = decoded(whole_text(blob)).lstrip("\ufeff")
        titles, content = text.partition("\n")[0], text.encode()
        separator = max(",;\t", key=titles.count)
        names = [name.strip(' "\r').lower() for name in titles.split(separator)]
        table = csv.read_csv(
            pa.BufferReader(content),
            csv.ReadOptions(
                use_threads=False, block_size=len(content) + 1, column_names=names, skip_rows=1
            ),
            csv.ParseOptions(delimiter=separator, newlines_in_values=True),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
        self._columns = {name: table[k].to_pylist() for k, name in enumerate(names)}
        self._leads = [
            x for x, own in self._columns.items() if any(re.match(_LIST, c) for c in own)
        ]

    def ecg_rows(self) -> list[int]:
        """A stethoscope's sounds stand in the same table."""
        rows = range(len(self._columns[self._leads[0]])) if self._leads else ()
        if _WITHINGS not in self._columns or "type" not in self._columns:
            return list(rows)
        return [
            k for k in rows if not re.search("(?i)s(ound|teth)|phono", self._columns["type"][k])
        ]

    def recording(self, row: int | None, fs: float | None) -> Recording:
        if row is None:
            raise JaxEcgError("none of its rows is an ECG; export the ECG itself")
        facts = {x: cells[row] for x, cells in self._columns.items() if x not in self._leads}
        rates = numbers([x for name, x in facts.items() if _RATE.fullmatch(name)])
        fs = agreed_rate(float(rates[0]) if len(rates) and rates[0] > 0 else None, fs)
        is_withings = _WITHINGS in facts
        channels = [
            in_memory(
                "ECG" if is_withings else name, "uV" * is_withings, fs, self._samples(name, row)
            )
            for name in self._leads
        ]
        return Recording(channels, metadata=partial(from_pairs, facts.items()))

    def _samples(self, name: str, row: int) -> np.ndarray:
        listed = self._columns[name][row].strip("[], ")
        cells = [cell.strip() for cell in listed.split(",")] if listed else []
        samples = numbers(cells)
        if sum(not is_missing(cells[k]) for k in np.flatnonzero(np.isnan(samples))) > 10:
            raise JaxEcgError(f"the {name} of its row {row + 2} is no list of numbers; correct it")
        return samples

    def close(self) -> None:
        self._columns = {}


def open_record(source: Source, hints: Hints, files: OpenFiles) -> Recording:
    file: ListedFile = files.get(source.path, ListedFile)
    return file.recording(source.row, hints.fs)
