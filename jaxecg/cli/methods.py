"""`jaxecg methods`."""

import textwrap
from typing import Any

import click

from jaxecg.cli import options
from jaxecg.cli.printing import print_json, print_table
from jaxecg.methods.choice import parameters_of
from jaxecg.methods.common.schema import as_text
from jaxecg.methods.registry import NAMES, ROLES, source_of

_WIDTH = 100


def described(name: str) -> dict[str, Any]:
    return {
        "name": name,
        "gives": [role for role, table in ROLES.items() if name in table],
        "source": source_of(name),
        "parameters": [
            {
                "name": parameter.name,
                "default": parameter.value,
                "unit": parameter.unit,
                "allowed": parameter.allowed.words(),
                "meaning": parameter.meaning,
            }
            for parameter in parameters_of(name).values()
        ],
    }


def _print_indented(text: str) -> None:
    click.echo(textwrap.indent(textwrap.fill(text, _WIDTH - 4, break_on_hyphens=False), "    "))


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(NAMES), metavar="[NAME]...")
@options.as_json
def methods(names: tuple[str, ...], as_json: bool) -> None:
    """List the methods, their sources, and the parameters that --set changes.

    With a NAME, each parameter is explained, with its unit and range.
    """
    descriptions = [described(name) for name in names or NAMES]
    if as_json:
        return print_json(descriptions)
    for method in descriptions:
        click.echo(f"{method['name']}: {', '.join(method['gives'])}")
        _print_indented(method["source"])
        rows = [
            parameter | {"default": as_text(parameter["default"])}
            for parameter in method["parameters"]
        ]
        if names:
            click.echo()
            print_table(rows, {key: key for key in rows[0]})
        else:
            _print_indented(" ".join(f"{row['name']}={row['default']}" for row in rows))
        click.echo()
    return None if names else click.echo("`jaxecg methods NAME` explains a method's parameters.")
