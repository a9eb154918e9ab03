"""A user's table, from text as people save it, from Excel or Parquet, or from memory."""

import csv
import io
import os
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxecg.errors import JaxEcgError, first_line, import_extra
from jaxecg.io.parts import read_settings
from jaxecg.io.readers.text.cells import decoded
from jaxecg.io.source import as_text, errors_naming

_SEPARATORS, _MOST_TITLE_LINES = "\t;,|", 100
#: Cells that are read beyond the named columns. One that holds anything is an error.
_SPARE_CELLS = 8
_GROUPED = r"[-+]?[1-9]\d{0,2}(?:[.,]\d{3})+"


class UserTable(NamedTuple):
    #: The table's name in messages.
    name: str
    #: Those of the wanted columns that it has. The index numbers the rows as the user sees them.
    frame: pd.DataFrame
    #: A comma in a number may as well part its thousands.
    is_comma_separated: bool = False

    def text(self, column: str) -> pd.Series:
        """A column as text. An empty cell stays empty, and a whole number has no point."""
        codes, values = pd.factorize(self.frame[column])
        words = [f"{x:.0f}" if isinstance(x, float) and x.is_integer() else str(x) for x in values]
        return pd.Series(np.array([*map(str.strip, words), ""], object)[codes], self.frame.index)

    def seconds(self, columns: Sequence[str]) -> Float[np.ndarray, "columns rows"]:
        """These columns as seconds; NaN for a cell that holds no number."""
        if all(self.frame[name].dtype.kind in "iuf" for name in columns):
            return self.frame[list(columns)].to_numpy(float, na_value=np.nan).T
        cells = pd.concat([self.frame[name].astype(str) for name in columns])
        cells = cells.str.replace("\u2212", "-").str.replace("[\\s'\u00a0\u202f]", "", regex=True)
        if (has_comma := cells.str.contains(",", na=False)).any():
            cells = cells.str.replace(self._thousands(cells, has_comma), "").str.replace(",", ".")
        # pandas' own parser may miss the last digit.
        is_number = pd.to_numeric(cells, errors="coerce").notna()
        return cells.where(is_number).to_numpy(object).astype(float).reshape(len(columns), -1)

    def _thousands(self, cells: pd.Series, has_comma: pd.Series) -> str:
        """The mark that parts thousands, or a blank if none does."""
        has_point, is_grouped = cells.str.contains(".", regex=False), cells.str.fullmatch(_GROUPED)
        for cell in cells[has_comma & has_point].head(1):
            return min(".,", key=cell.rindex)
        commas, points = (is_grouped[flags].all() for flags in (has_comma, has_point))
        if commas != points and has_point.any():
            return "," if commas else "."
        if commas and (self.is_comma_separated or has_point.any()):
            row, cell = next(iter(cells[has_comma].items()))
            raise JaxEcgError(
                f"{self.name}, row {row}: the comma in {cell} may mark decimals or thousands; "
                "write the numbers with a decimal point, and without marks for thousands"
            )
        return " "


def plain_title(title: Any) -> str:
    """A column's title in our spelling: `Time (s)` is `time_s`."""
    return re.sub(r"[\W_]+", "_", str(title).casefold()).strip("_")


def read_table(
    given: Any, name: str, in_results: str, needed: Sequence[str], optional: Sequence[str]
) -> UserTable:
    """Reads a user's table.

    `name` is that of the option. A results folder stands for its table `in_results`.
    """
    if isinstance(given, str | os.PathLike):
        path = Path(given)
        if not path.exists():
            raise JaxEcgError(f"{as_text(str(path))}: there is no such file; correct --{name}")
        with errors_naming(str(path)):
            if read_settings(path) and not (path := path / in_results).exists():
                raise JaxEcgError(f"it has no table {in_results}; correct --{name}")
            table = _from_file(path, needed, optional)
    elif hasattr(given, "keys") or hasattr(given, "to_pandas"):
        try:
            frame = given.to_pandas() if hasattr(given, "to_pandas") else pd.DataFrame(given)
        except ValueError as error:
            raise JaxEcgError(f"{name}: {first_line(error)}; give columns of one length") from error
        table = UserTable(name, frame.set_axis(range(1, len(frame) + 1)))
    else:
        raise JaxEcgError(
            f"{name} is a path, a data frame or a dict with the columns {', '.join(needed)}, "
            f"not {type(given).__name__}"
        )
    titles = list(map(plain_title, table.frame.columns))
    for title in (*needed, *optional):
        if titles.count(title) > 1 or (title in needed and title not in titles):
            raise JaxEcgError(f"{table.name}: {_wanted(needed)}")
    frame = table.frame.set_axis(titles, axis=1)
    return table._replace(
        frame=frame[[wanted for wanted in (*needed, *optional) if wanted in titles]]
    )


def _wanted(needed: Sequence[str]) -> str:
    return f"it must have each of the columns {', '.join(['record', *needed])} once; name them so"


def _from_file(path: Path, needed: Sequence[str], optional: Sequence[str]) -> UserTable:
    name = as_text(str(path))
    if path.is_dir() or path.suffix.lower() == ".parquet":
        import pyarrow.parquet as pq

        dataset = pq.ParquetDataset(path)
        wanted = [
            name for name in dataset.schema.names if plain_title(name) in (*needed, *optional)
        ]
        frame = dataset.read(wanted).to_pandas(strings_to_categorical=True, ignore_metadata=True)
        return UserTable(name, frame.set_axis(range(1, len(frame) + 1)))
    if path.suffix.lower() == ".xlsx":
        import_extra("defusedxml", "xlsx"), import_extra("openpyxl", "xlsx")
        for cells in pd.read_excel(path, None, header=None, dtype=object, na_filter=False).values():
            rows = dict(enumerate(cells.head(_MOST_TITLE_LINES).to_numpy().tolist()))
            if (first := _row_of_titles(rows, needed)) is not None:
                cells = cells.set_axis(cells.index + 1)[first:]
                return UserTable(name, _below_titles(cells))
        raise JaxEcgError(_wanted(needed))
    return _from_text(name, decoded(path.read_bytes()), needed)


def _row_of_titles(rows: Mapping[Any, Sequence[Any]], needed: Collection[str]) -> Any:
    """The key of the first row that names all the needed columns, or None."""
    return next(
        (k for k, cells in rows.items() if set(map(plain_title, cells)) >= set(needed)), None
    )


def _from_text(name: str, text: str, needed: Sequence[str]) -> UserTable:
    text = re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a\0"))
    lines = text.split("\n", _MOST_TITLE_LINES)[:_MOST_TITLE_LINES]
    rows = {
        (number, mark): next(csv.reader([line[:10_000]], delimiter=mark, skipinitialspace=True), [])
        for number, line in enumerate(lines)
        for mark in [max(_SEPARATORS, key=line.count), " "]
    }
    if (title_row := _row_of_titles(rows, needed)) is None:
        raise JaxEcgError(_wanted(needed))
    (first, mark), width = title_row, len(rows[title_row])
    try:
        cells = pd.read_csv(
            io.StringIO("\n" * first + text.split("\n", first)[-1]), sep=mark, dtype=str,
            names=range(width + _SPARE_CELLS), na_filter=False, skip_blank_lines=False,
            skipinitialspace=mark != "\t",
        )  # fmt: skip
    except pd.errors.ParserError as error:
        raise JaxEcgError(
            f"its cells cannot be told apart ({first_line(error)}); correct it"
        ) from error
    cells = cells.set_axis(cells.index + 1)[first:].fillna("")
    cells = cells[~(cells[0].str.startswith("# ") & (cells[1] == "")) | (cells.index == first + 1)]
    for row in cells.index[(cells.iloc[:, width:] != "").any(axis=1)][:1]:
        raise JaxEcgError(
            f"row {row} has more cells than the table has names; put quotes around a cell that "
            f"holds a {mark!r}"
        )
    return UserTable(name, _below_titles(cells.iloc[:, :width]), mark == ",")


def _below_titles(cells: pd.DataFrame) -> pd.DataFrame:
    """The rows below the titles, without empty ones and the titles where files were joined."""
    titles = cells.iloc[0]
    is_row = (cells != "").any(axis=1) & (cells != titles).any(axis=1)
    return cells[is_row].set_axis(titles.tolist(), axis=1)
