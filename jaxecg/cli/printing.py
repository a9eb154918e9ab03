"""Tables, JSON and messages for a terminal."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import click

_MOST_MESSAGES = 10


def printable(text: str) -> str:
    """The text without control codes, which a file's name must not send to the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _cell(value: Any) -> str:
    if value is None:
        return "-"
    return f"{value:,.2f}" if isinstance(value, float) else printable(str(value))


def print_table(rows: Sequence[Mapping[str, Any]], titles: Mapping[str, str]) -> None:
    """Prints rows as a table that is never wrapped or cut, so that it can be piped."""
    columns = []
    for key, title in titles.items():
        cells = [title, *(_cell(row.get(key)) for row in rows)]
        align = str.ljust if any(isinstance(row.get(key), str) for row in rows) else str.rjust
        width = max(map(len, cells))
        columns.append([align(cell, width) for cell in cells])
    for line in zip(*columns, strict=True):
        click.echo("  ".join(line).rstrip())


def print_json(content: Any) -> None:
    click.echo(json.dumps(content, indent=2))


def timings_in_words(timings: Mapping[str, Any]) -> str:
    limit = "the device" if timings["limit"] == "device" else timings["limit"]
    computing_s = sum(use["busy_s"] for use in timings["devices"].values())
    if timings["compiling_s"] > timings["reading_s"] + timings["writing_s"] + computing_s:
        limit = "compiling, or loading compiled code"
    seconds = ", ".join(
        f"{name} {timings[f'{name}_s']:.1f} s" for name in ("reading", "writing", "compiling")
    )
    busy = ", ".join(f"{name} {use['busy']:.0%}" for name, use in timings["devices"].items())
    return printable(f"The limit was {limit}. Over all threads: {seconds}. Busy: {busy}.")


def _print_first(what: str, messages: Sequence[str]) -> None:
    for message in messages[:_MOST_MESSAGES]:
        click.echo(f"{what}: {printable(message)}", err=True)
    if len(messages) > _MOST_MESSAGES:
        click.echo(f"... and {len(messages) - _MOST_MESSAGES:,} more", err=True)


def print_warnings(warnings: Mapping[str, str]) -> None:
    _print_first("warning", [f"{record}: {text}" for record, text in warnings.items()])


def exit_if_failed(failed: Mapping[str, str]) -> None:
    _print_first("failed", list(failed.values()))
    if failed:
        raise SystemExit(1)
