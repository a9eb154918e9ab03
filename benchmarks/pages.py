"""Tables between marks in the pages under docs/."""

import re
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path

from jaxecg.cli.throughput import machine

DOCS = Path(__file__).parent.parent / "docs"


def _cell(value: object) -> str:
    return "" if value is None else f"{value:,.2f}" if isinstance(value, float) else str(value)


def write_block(page: str, name: str, text: str) -> None:
    print(f"{page}: {name}\n{text}\n", flush=True)
    path, start, end = DOCS / f"{page}.md", f"<!-- {name} -->\n", f"<!-- end of {name} -->"
    pattern = re.compile(f"{start}.*?{end}", re.DOTALL)
    content, count = pattern.subn(lambda _: f"{start}{text}\n{end}", path.read_text("utf-8"))
    if count != 1:
        raise SystemExit(f"{path} needs the lines {start.strip()} and {end}, once")
    path.write_text(content, "utf-8")


def markdown_table(titles: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [f"| {' | '.join(map(_cell, row))} |" for row in (titles, *rows)]
    return "\n".join([lines[0], "|---" * len(titles) + "|", *lines[1:]])


def write_table(
    page: str, name: str, titles: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    write_block(page, name, markdown_table(titles, rows))


def write_machine(page: str, *packages: str, name: str = "machine") -> None:
    facts = machine()
    versions = ", ".join(f"{package} {version(package)}" for package in ("jax", *packages))
    text = f"Measured on {facts['cpu']}, {facts['system']}, Python {facts['python']}, {versions}."
    write_block(page, name, text)
