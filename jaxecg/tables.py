"""Result tables as the stages declare them: columns with their types, units and meaning."""

from collections.abc import Collection, Iterable, Mapping
from typing import Literal, NamedTuple

from jaxecg.errors import JaxEcgError

#: A run adds to a folder only if that has the revision of its own tables. None is below this.
OLDEST_REVISION = 4


class Column(NamedTuple):
    type: Literal["text", "bool", "int64", "float32", "float64", "timestamp"]
    #: The unit; empty for text, counts and shares.
    unit: str
    meaning: str
    #: Each row holds a vector of so many values. None is a single one.
    length: int | None = None


#: Columns by name, in the order of the file.
Columns = Mapping[str, Column]


class ResultTable(NamedTuple):
    """A folder of a run's output, with a file for each part; or one stage's share of it."""

    name: str
    #: Empty for a table of signals, whose files are shards.
    columns: Columns
    #: Only the first stage that gives the table says it.
    meaning: str = ""
    #: Its rows are grouped by lead within each record.
    by_lead: bool = False
    #: The column of an earlier stage that these stand before. By default they come last.
    before: str | None = None
    #: The revision that brought these columns, or their meaning. Older folders lack them.
    since: int = 0
    #: It is left out unless an earlier stage gives the table.
    only_adds: bool = False

    @property
    def is_shards(self) -> bool:
        return not self.columns

    @property
    def keys(self) -> Columns:
        """The columns that name a row's record and lead. No stage gives them."""
        return {} if self.is_shards else _RECORD_ID | (_LEAD if self.by_lead else {})

    def file(self, part: str) -> str:
        """The path of a part's file below the output folder."""
        return f"{self.name}/{part}.{'h5' if self.is_shards else 'parquet'}"


_RECORD_ID = {"record": Column("text", "", "the record's id")}
_LEAD = {"lead": Column("text", "", "the lead's name, or its index if it has none")}


def whole_tables(shares: Iterable[ResultTable]) -> list[ResultTable]:
    """The tables with their keys and all columns, in the order of publishing: `records` is last."""
    tables: dict[str, ResultTable] = {}
    # Released columns keep their places.
    for share in sorted(shares, key=lambda table: table.since):
        if share.only_adds and share.name not in tables:
            continue
        table = tables.get(share.name) or share._replace(columns=share.keys)
        names, columns = list(table.columns), {**share.columns, **table.columns}
        at = names.index(share.before) if share.before else len(names)
        new = [name for name in share.columns if name not in table.columns]
        order = [*names[:at], *new, *names[at:]]
        tables[share.name] = table._replace(columns={name: columns[name] for name in order})
    return sorted(tables.values(), key=lambda table: table.name == "records")


def check_names(what: str, declared: Collection[str], given: Collection[str]) -> None:
    """Raises if a column or a table is undeclared or missing.

    That is a fault of ours, never a null.
    """
    faults = [f"{name} is not declared" for name in given if name not in declared]
    faults += [f"{name} is missing" for name in declared if name not in given]
    if faults:
        raise JaxEcgError(
            f"among {what}, {' and '.join(faults)}; this is a fault of jaxecg, please report it"
        )


def position(meaning: str) -> Column:
    return Column("int64", "sample index", meaning)


def meaning_all(columns: Columns, meaning: str) -> Columns:
    return {name: column._replace(meaning=meaning) for name, column in columns.items()}
