"""Runs the worked examples, and rewrites the output and the pictures that their pages show."""

import contextlib
import io
import re
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.pages import DOCS
from jaxecg.synthetic.database import write_holters, write_resting_ecgs

#: A block of Python, and perhaps its output right after it.
_STEP = re.compile(r"(```python\n(?P<code>.*?)```\n)(\n```text\n(?P<shown>.*?)```\n)?", re.DOTALL)


def shown_output(page: Path) -> list[str]:
    return [step["shown"] or "" for step in _STEP.finditer(page.read_text("utf-8"))]


def pictures(page: Path) -> list[str]:
    return re.findall(r"\(\.\./images/(.+?)\)", page.read_text("utf-8"))


def run_page(page: Path, blocks: int | None = None) -> tuple[dict[str, Any], list[str]]:
    """The names that its code leaves behind, and what each block prints. By default all run."""
    names: dict[str, Any] = {}
    printed = []
    for step in list(_STEP.finditer(page.read_text("utf-8")))[:blocks]:
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(step["code"], names)
        printed.append(re.sub(r"(?m) +$", "", output.getvalue()))
    return names, printed


def _rewrite(page: Path) -> None:
    printed = iter(run_page(page)[1])

    def with_output(step: re.Match[str]) -> str:
        output = next(printed)
        return step[1] + (f"\n```text\n{output}```\n" if output else "")

    page.write_text(_STEP.sub(with_output, page.read_text("utf-8")), "utf-8")
    for name in pictures(page):
        shutil.copy(name, DOCS / "images" / name)


if __name__ == "__main__":
    with TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_holters(Path("jaxecg-demo/holter"))
        write_resting_ecgs(Path("jaxecg-demo/resting"))
        for page in sorted((DOCS / "examples").glob("*.md")):
            _rewrite(page)
