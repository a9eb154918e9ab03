"""Rewrite the column tables in docs/formats.md from the stages."""

from itertools import groupby

from benchmarks.pages import markdown_table, write_block
from jaxecg.runs.tables import RECORDS
from jaxecg.stages import STAGES, tables_of
from jaxecg.tables import ResultTable

PAGE, BLOCK = "formats", "result tables"
_TITLES = ("column", "with", "type", "unit", "meaning")


def _flag(table: ResultTable, column: str | None = None) -> str:
    """The option of `jaxecg run` that adds the table or its column; empty if none is needed."""
    givers = [
        stage
        for stage in STAGES
        for share in stage.tables
        if share.name == table.name and (column is None or column in share.columns)
    ]
    # The shapes have no option, and come with the stage that they need.
    asked = [
        stage for stage in STAGES if givers and stage.name in (givers[0].name, *givers[0].needs)
    ]
    return next((f"`{stage.options[0].flag}`" for stage in reversed(asked) if stage.options), "")


def _section(table: ResultTable) -> str:
    flag = _flag(table)
    opening = f"With {flag}, this" if flag else "This"
    text = f"### `{table.name}`\n\n{opening} table has {table.meaning}."
    if table.is_shards:
        return text

    def described(name: str) -> tuple[str, ...]:
        return (_flag(table, name).replace(flag, ""), *table.columns[name][:3])

    # Neighbouring columns that are described alike share a row.
    rows = [
        (", ".join(f"`{name}`" for name in names), *cells)
        for cells, names in groupby(table.columns, described)
    ]
    return f"{text}\n\n{markdown_table(_TITLES, rows)}"


def column_tables() -> str:
    return "\n\n".join(map(_section, tables_of(STAGES, more=[RECORDS])))


if __name__ == "__main__":
    write_block(PAGE, BLOCK, column_tables())
