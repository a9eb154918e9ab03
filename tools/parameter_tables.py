"""Rewrite the tables in docs/parameters.md from the methods' own declarations."""

from benchmarks.pages import markdown_table, write_block
from jaxecg.methods.choice import parameters_of
from jaxecg.methods.common.schema import as_text
from jaxecg.methods.registry import NAMES

PAGE, BLOCK = "parameters", "parameter tables"
_TITLES = ("name", "default", "unit", "allowed", "meaning")


def _section(name: str) -> str:
    rows = [
        (
            f"`{parameter.name}`",
            as_text(parameter.value),
            parameter.unit,
            parameter.allowed.words(),
            parameter.meaning,
        )
        for parameter in parameters_of(name).values()
    ]
    return f"## `{name}`\n\n{markdown_table(_TITLES, rows)}"


def parameter_tables() -> str:
    return "\n\n".join(map(_section, NAMES))


if __name__ == "__main__":
    write_block(PAGE, BLOCK, parameter_tables())
