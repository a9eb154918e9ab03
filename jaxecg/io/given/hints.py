"""The ids, lead names and unit that a user gives for files that lack them."""

import os
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from jaxecg.errors import JaxEcgError
from jaxecg.io.leads import factor_and_voltage
from jaxecg.io.readers.text.cells import bare, decoded
from jaxecg.io.source import Hints, as_text, errors_naming
from jaxecg.io.storage.addresses import PathLike

Names = PathLike | Iterable[str | int] | None

_ID_TITLE = re.compile(r"((record|e[ck]g|exam|study|file)[ _-]?)?(ids?|name)|records?", re.I)
_NAME_TITLE = re.compile(r"((lead|channel)[ _-]?)?(name|label)s?|leads?|channels?", re.I)
_FILE_NAME = re.compile(r".*\.(csv|tsv|txt|npy|json|parquet|xlsx)(:.*)?", re.I)


def user_hints(
    fs: float | None, dataset: str | None, ids: Names, lead_names: Names, unit: str | None
) -> Hints:
    if unit is not None:
        factor_and_voltage(unit)
    known_ids, id_file = _listed(ids, "ids", _ID_TITLE)
    names, name_file = _listed(lead_names, "lead-names", _NAME_TITLE)
    if isinstance(names, str):
        names = tuple(map(str.strip, names.split(",")))
    if isinstance(known_ids, tuple):
        check_ids(known_ids, id_file or "ids")
    files = tuple(os.path.realpath(path) for path in (id_file, name_file) if path)
    return Hints(fs, dataset, known_ids, names, unit, files)


def check_ids(ids: tuple[str, ...], where: str) -> None:
    if "" in ids:
        raise JaxEcgError(f"{where}: id {ids.index('') + 1} is empty; give each record one")
    if len(set(ids)) < len(ids):
        ((twice, _),) = Counter(ids).most_common(1)
        raise JaxEcgError(
            f"{where}: the id {twice!r} stands more than once; give one that is each record's own"
        )


def as_names(values: Iterable[Any]) -> tuple[str, ...]:
    """The values as text.

    A whole number is written without a point, as a table of labels has it.
    """

    def name(value: Any) -> str:
        if isinstance(value, bytes):
            return value.decode(errors="replace")
        is_whole = isinstance(value, float | np.floating) and float(value).is_integer()
        return str(int(value)) if is_whole else as_text(str(value))

    return tuple(name(value).strip() for value in values)


def _listed(
    given: Names, option: str, title: re.Pattern[str]
) -> tuple[tuple[str, ...] | str | None, str | None]:
    """The names, and the file that they come from. Text that names no file stays as it is."""
    if not isinstance(given, str | os.PathLike):
        if not (given is None or isinstance(given, Iterable)):
            raise JaxEcgError(f"{option.replace('-', '_')} is a file or a list, not {given!r}")
        return None if given is None else as_names(given), None
    text = os.fspath(given)
    path, _, column = (text, "", "") if os.path.isfile(text) else text.rpartition(":")  # noqa: PTH113
    if not os.path.isfile(path):  # noqa: PTH113 (pathlib refuses a long list of names)
        if isinstance(given, str) and not _FILE_NAME.fullmatch(text):
            return text, None
        raise JaxEcgError(f"{as_text(text)}: there is no such file; correct --{option}")
    with errors_naming(path):
        if not (names := as_names(_in_file(Path(path), column, option, title))):
            raise JaxEcgError(f"it lists nothing; correct --{option}")
    return names, path


def _in_file(path: Path, column: str, option: str, title: re.Pattern[str]) -> Iterable[Any]:
    suffix = path.suffix.lower()
    if suffix == ".npy":
        try:
            return np.load(path, allow_pickle=False).ravel().tolist()
        except ValueError as error:
            raise JaxEcgError("it is no plain array; save it with .astype(str)") from error
    if suffix == ".parquet":
        import pyarrow.parquet as pq

        titles = pq.read_schema(path).names
    elif suffix == ".xlsx":
        titles = [column]
    else:
        lines = [x for x in decoded(path.read_bytes()).lstrip("\ufeff").splitlines() if x.strip()]
        if suffix == ".json" or len(lines) == 1:
            return filter(None, map(bare, re.split(r"[,;\t\[\]]", "".join(lines))))
        titles = [bare(x) for x in re.split(r"[,;\t|]", lines[0] if lines else "")]
        if len(titles) == 1 and not column:
            return map(bare, lines[bool(title.fullmatch(titles[0])) :])
    if column:
        fitting = [x for x in titles if x.lower() == column.lower()]
    else:
        fitting = titles if len(titles) == 1 else list(filter(title.fullmatch, titles))
    if len(fitting) != 1 or not fitting[0]:
        listed = f", one of {', '.join(filter(None, titles[:20]))}" * any(titles)
        raise JaxEcgError(f"say which column is meant, as in --{option} {path.name}:COLUMN{listed}")

    from jaxecg.io.given.table import plain_title, read_table

    name = plain_title(fitting[0])
    return read_table(path, option, "", [name], []).text(name).tolist()
