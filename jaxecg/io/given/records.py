"""The rows of a user's table by record, under the ids of the inputs."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xxhash
from jaxtyping import Int

from jaxecg.errors import JaxEcgError
from jaxecg.io.recognition import FORMAT_BY_SUFFIX
from jaxecg.words import counted

if TYPE_CHECKING:
    from jaxecg.io.given.table import UserTable


class GivenRows(NamedTuple):
    """The rows of a user's table that belong to one record."""

    #: The file, and what its rows are called.
    source: str
    number: Int[np.ndarray, " rows"]
    columns: Mapping[str, np.ndarray]

    def only(self, rows: np.ndarray) -> "GivenRows":
        columns = {name: x[rows] for name, x in self.columns.items()}
        return GivenRows(self.source, self.number[rows], columns)

    def naming(self, wrong: np.ndarray) -> tuple[str, int]:
        """Words for where the rows of this mask are, and the place of the first among all."""
        (rows,) = wrong.nonzero()
        first = rows[self.number[rows].argmin()]
        more = f" (and {counted(len(rows) - 1, 'other')})" if len(rows) > 1 else ""
        return f"{self.source} {self.number[first]}{more}", first

    @property
    def digest(self) -> str:
        """A hash of what the rows say, wherever they stand in the file."""
        digest = xxhash.xxh3_64()
        for name, x in self.columns.items():
            digest.update(name.encode() + (repr(x.tolist()) if x.dtype == object else "").encode())
            digest.update(b"" if x.dtype == object else x.tobytes())
        return digest.hexdigest()


class Given(NamedTuple):
    by_record: Mapping[str, GivenRows]
    #: A message for each id that no input has.
    unknown: Mapping[str, str]

    def digest(self, record: str) -> str:
        """The hash of a record's rows; empty for a record that is not named."""
        return self.by_record[record].digest if record in self.by_record else ""

    def only(self, ids: Iterable[str]) -> "Given":
        return Given(
            {input_id: self.by_record[input_id] for input_id in ids if input_id in self.by_record},
            {},
        )


def by_record(
    table: "UserTable", columns: Mapping[str, np.ndarray], ids: Collection[str]
) -> dict[str, GivenRows]:
    """The rows by id, as the table writes it. A table for a single record needs no ids."""
    every = GivenRows(f"{table.name}, row", table.frame.index.to_numpy(np.int32), columns)
    if "record" not in table.frame:
        if len(ids) != 1:
            raise JaxEcgError(f"{table.name}: it has no column record; add one, with the ids")
        return dict.fromkeys(ids, every)
    named = table.text("record")
    return {
        name: every.only(rows) for name, rows in named.groupby(named, sort=False).indices.items()
    }


def _without_suffix(name: str) -> str:
    stem, dot, suffix = name.rpartition(".")
    return stem if stem and dot + suffix in FORMAT_BY_SUFFIX else name


def _as_number(name: str) -> str:
    """The id without zeros that spreadsheets drop or add: they write 007 as 7, and 7 as 7.0."""
    return match[1] if (match := re.fullmatch(r"0*(\d+)(?:[.,]0+)?", name)) else name


def _folded(name: str) -> str:
    """The id in a form for loose comparison.

    Our own CSV puts an apostrophe before what looks like a formula.
    """
    return name.removeprefix("'").replace("\\", "/").strip().casefold()


#: Ever looser spellings of an id: of an input's, and of the table's. Each builds on the one before.
_SPELLINGS: list[tuple[Callable[[str], str], Callable[[str], str]]] = [
    (_folded, _folded),
    (str, _without_suffix),
    (_as_number, _as_number),
    (lambda name: _as_number(name.rpartition("/")[2]), str),
]


def matched(named: Mapping[str, GivenRows], ids: Collection[str]) -> Given:
    """The rows under the ids of the inputs.

    An id that is spelt otherwise counts if it can mean only one input.
    """
    meant = {name: [name] for name in named if name in ids}
    left = {name: name for name in named if name not in ids}
    spelt = {input_id: input_id for input_id in ids} if left else {}
    for of_input, of_table in _SPELLINGS:
        inputs, spelt = defaultdict(list), {input_id: of_input(x) for input_id, x in spelt.items()}
        for spelt_id, spelling in spelt.items():
            inputs[spelling].append(spelt_id)
        left = {name: of_table(x) for name, x in left.items() if name not in meant}
        meant |= {name: inputs[x] for name, x in left.items() if x in inputs}
    by_input, unknown = {}, {}
    for name in [*meant, *(given_id for given_id in named if given_id not in meant)]:
        records, rows = meant.get(name, []), named[name]
        if len(records) == 1 and records[0] not in by_input:
            by_input[records[0]] = rows
            continue
        place = rows.naming(np.ones(len(rows.number), bool))[0] if len(rows.number) else rows.source
        cause = f"no input has the id {name!r:.100}"
        if records:
            other = f"or {records[1]!r}" if len(records) > 1 else "which other rows name"
            cause = f"the id {name!r:.100} may mean {records[0]!r}, {other}"
        unknown[name] = f"{place}: {cause}; write it as `jaxecg info` lists it, or delete its rows"
    return Given(by_input, unknown)
