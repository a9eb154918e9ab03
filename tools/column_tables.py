"""Rewrite the column tables in docs/formats.md from `jaxecg.tables` and the list of stages."""

from itertools import groupby

from benchmarks.pages import markdown_table, write_block
from jaxecg.runs.stages import STAGES
from jaxecg.tables import TABLES, ResultTable

PAGE, BLOCK = "formats", "result tables"
_TITLES = ("column", "with", "type", "unit", "meaning")


def _flag(table: ResultTable, column: str) -> str:
    """The option of `jaxecg run` that adds the column; empty if it is always there."""
    options = [stage.option for stage in STAGES if column in stage.gives.get(table.name, ())]
    return " or ".join(f"`--{option}`" for option in options) if all(options) else ""


def _section(table: ResultTable) -> str:
    options = [stage.option for stage in STAGES if table.name in stage.gives]
    is_optional = all(options)
    flags = " or ".join(f"`--{option}`" for option in options)
    opening = f"With {flags}, this" if is_optional else "This"
    text = f"### `{table.name}`\n\n{opening} table has {table.meaning}."
    if table.is_shards:
        return text

    def described(name: str) -> tuple[str, ...]:
        return ("" if is_optional else _flag(table, name), *table.columns[name])

    # Neighbouring columns that are described alike share a row.
    rows = [
        (", ".join(f"`{name}`" for name in names), *cells)
        for cells, names in groupby(table.columns, described)
    ]
    return f"{text}\n\n{markdown_table(_TITLES, rows)}"


def column_tables() -> str:
    return "\n\n".join(map(_section, TABLES.values()))


if __name__ == "__main__":
    write_block(PAGE, BLOCK, column_tables())
