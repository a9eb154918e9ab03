"""Tables with a row for each record and its samples listed in one cell, as Withings exports."""

import re
from functools import partial

import numpy as np
from jaxtyping import Float

from jaxecg.errors import JaxEcgError
from jaxecg.io.leads import is_ecg
from jaxecg.io.readers.stated import from_pairs
from jaxecg.io.readers.text.cells import is_missing, lines_of, numbers, split
from jaxecg.io.readers.text.reader import whole_text
from jaxecg.io.record import Recording, agreed_rate, in_memory
from jaxecg.io.source import Hints, OpenFiles, Source
from jaxecg.io.storage.blobs import Blob

#: In quotes, unless something other than a comma parts the cells.
_LIST = re.compile(r"""(?:(?<=[,;\t]) *"|(?<=[;\t]))\[?((?: ?[-+.\de]{1,30}+,){100}[^";\t]*+)"?""")
_RATE = re.compile(r"fs|frequency|sampl(e|ing)[ _]?(rate|freq(uency)?)")
#: Only Withings has this column. Its samples are in microvolts, which the file does not say.
_WITHINGS = "wearposition"
#: Stands for a list in a line, which would be too long for a cell.
_MARK = "\x01"
_MOST_TITLE_LINES = 20


def _titles(lines: list[str]) -> tuple[int, str, list[str]] | None:
    """The first row with a list, the separator, and the names of the columns."""
    first = next((k for k, x in enumerate(lines[:_MOST_TITLE_LINES]) if _LIST.search(x)), 0)
    for line in reversed(lines[:first]):
        separator = max(",;\t", key=line.count)
        names = [name.lower() for name in next(split([line], separator))]
        if len(names) > 1 and any(
            x == "signal" or is_ecg(x, "") or _RATE.fullmatch(x) for x in names
        ):
            return first, separator, names
    return None


def lists_samples(start: bytes) -> bool:
    return start.count(b",") > 100 and _titles(lines_of(start[:8192])) is not None


class ListedFile:
    def __init__(self, blob: Blob) -> None:
        lines = lines_of(whole_text(blob))
        if not (title_line := _titles(lines)):
            raise JaxEcgError("it no longer lists samples in its cells; repeat the command")
        first, separator, names = title_line
        self._is_withings = _WITHINGS in names
        #: For each row: its other cells and its lists, by the names of their columns.
        self._rows: list[tuple[dict[str, str], dict[str, str]]] = []
        for line in lines[first:]:
            cells = dict(zip(names, next(split([_LIST.sub(_MARK, line)], separator)), strict=False))
            listed = [name for name, cell in cells.items() if cell == _MARK]
            if listed or (
                len(cells) == len(names) and any(cells.values()) and list(cells.values()) != names
            ):
                self._rows.append((cells, dict(zip(listed, _LIST.findall(line), strict=False))))

    def ecg_rows(self) -> list[int]:
        """The numbers of the rows that hold an ECG.

        Withings keeps a stethoscope's sounds in the same table.
        """
        kinds = (cells.get("type", "") * self._is_withings for cells, _ in self._rows)
        return [k for k, kind in enumerate(kinds) if not re.search("(?i)sound|steth|phono", kind)]

    def recording(self, row: int | None, fs: float | None) -> Recording:
        if row is None:
            raise JaxEcgError("none of its rows is an ECG; export the ECG itself")
        cells, lists = self._rows[row]
        if not lists:
            raise JaxEcgError(f"its record {row} lists no samples, or too few; export it again")
        rates = numbers([x for name, x in cells.items() if _RATE.fullmatch(name)])
        fs = agreed_rate(float(rates[0]) if len(rates) and rates[0] > 0 else None, fs)
        is_withings = self._is_withings
        channels = [
            in_memory("ECG" if is_withings else name, "uV" * is_withings, fs, _samples(listed, row))
            for name, listed in lists.items()
        ]
        return Recording(channels, metadata=partial(from_pairs, cells.items()))

    def close(self) -> None:
        self._rows = []


def _samples(listed: str, row: int) -> Float[np.ndarray, " n"]:
    cells = [cell.strip() for cell in listed.strip("[], ").split(",")]
    samples = numbers(cells)
    if sum(not is_missing(cells[k]) for k in np.flatnonzero(np.isnan(samples))) > 10:
        raise JaxEcgError(f"its record {row} lists words among its samples; correct them")
    return samples


def open_record(source: Source, hints: Hints, files: OpenFiles) -> Recording:
    file: ListedFile = files.get(source.path, ListedFile)
    return file.recording(source.row, hints.fs)
