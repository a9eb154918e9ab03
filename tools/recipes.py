"""Runs the recipes, and rewrites the output that their page shows."""

import contextlib
import io
import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from benchmarks.pages import DOCS
from jaxecg.synthetic.database import write_holters, write_resting_ecgs

PAGE = DOCS / "recipes.md"
#: A block of Python, and perhaps its output right after it.
_BLOCK = re.compile(r"(```python\n(?P<code>.*?)```\n)(\n```text\n(?P<shown>.*?)```\n)?", re.DOTALL)


class Recipe(NamedTuple):
    code: str
    #: The output that the page shows.
    shown: str

    def run(self) -> tuple[dict[str, Any], str]:
        """The names that the code leaves behind, and what it prints."""
        names: dict[str, Any] = {}
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(self.code, names)
        return names, re.sub(r"(?m) +$", "", output.getvalue())


def section(title: str) -> str:
    """The text under the heading that begins with `title`."""
    (text,) = (x for x in PAGE.read_text("utf-8").split("\n## ") if x.startswith(title))
    return text


def recipe(title: str) -> Recipe:
    (block,) = _BLOCK.finditer(section(title))
    return Recipe(block["code"], block["shown"] or "")


def _with_output(block: re.Match[str]) -> str:
    return f"{block[1]}\n```text\n{Recipe(block['code'], '').run()[1]}```\n"


if __name__ == "__main__":
    with TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_holters(Path("jaxecg-demo/holter"))
        write_resting_ecgs(Path("jaxecg-demo/resting"))
        PAGE.write_text(_BLOCK.sub(_with_output, PAGE.read_text("utf-8")), "utf-8")
