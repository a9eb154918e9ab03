"""The examples in the README and in docs/ run, and their links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest
from helpers import cli
from test_docstrings import PUBLIC

from tools.column_tables import column_tables
from tools.parameter_tables import parameter_tables

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
PAGES_WITH_PYTHON = ("python", "own-stages", "parameters")
MEASURED_PAGES = ("accuracy", "failures", "performance")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.usefixtures("after_the_demo")
@pytest.mark.parametrize(
    "page",
    ["README.md", *(f"docs/{name}.md" for name in PAGES_WITH_PYTHON)],
)
def test_python_examples(page, capsys):
    exec("\n".join(blocks(page, "python")), {})
    printed = capsys.readouterr().out
    assert printed and "nan\n" not in printed


@pytest.mark.usefixtures("after_the_demo")
def test_the_tour_of_the_commands(tmp_path):
    (tour,) = blocks("docs/cli.md", "sh")
    for line in tour.splitlines():
        cli(*shlex.split(line, comments=True)[1:])
    for name in ("strip.png", "report.html", "tables/beats.csv", "annotations/synthetic01.wave"):
        assert (tmp_path / name).stat().st_size > 0


def test_the_column_tables_are_those_that_are_declared():
    page = (ROOT / "docs" / "formats.md").read_text()
    assert f"-->\n{column_tables()}\n<!--" in page, "run make tables"


def test_the_parameter_tables_are_those_that_are_declared():
    page = (ROOT / "docs" / "parameters.md").read_text()
    assert f"-->\n{parameter_tables()}\n<!--" in page, "run make tables"


def test_links():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^):#]*)#?([^):]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name} links to {target}"
            if anchor:
                titles = re.findall(r"(?m)^#+ (.*)", path.read_text())
                assert anchor in [
                    title.lower().replace(" ", "-").replace("`", "") for title in titles
                ], f"{page.name} links to {target}#{anchor}"


def test_an_installed_copy_has_every_page_that_its_messages_and_docstrings_name():
    source = "".join(path.read_text() for path in (ROOT / "jaxecg").rglob("*.py"))
    named = set(re.findall(r"`jaxecg manual ([\w-]+)`", source))
    assert "formats" in named and not re.findall(r"docs/[\w/-]+", source)
    listed = cli("manual").stdout
    for page in named:
        assert page in listed and cli("manual", page).stdout.startswith("# ")
    assert "choose from accuracy" in cli("manual", "../README", code=2).stderr


def test_the_reference_lists_every_public_name_once():
    pages = "".join(page.read_text() for page in (ROOT / "docs" / "reference").glob("*.md"))
    assert sorted(re.findall(r"(?m)^\.\. auto\w+:: (.*)", pages)) == sorted(PUBLIC)


def test_the_readme_s_figures_are_measured_ones():
    """Each must stand in a table that a benchmark writes."""
    pages = [(ROOT / "docs" / f"{name}.md").read_text() for name in MEASURED_PAGES]
    tables = re.findall(r"(?s)<!-- ([\w ]+) -->(.*?)<!-- end of \1", "".join(pages))
    measured = set(re.findall(r"\d+\.\d+", "".join(table for _, table in tables)))
    section = (ROOT / "README.md").read_text().partition("## Beside the peers")[2]
    rows = re.findall(r"(?m)^\|.*", section)
    claimed = set(re.findall(r"\d+\.\d+", "".join(rows)))
    assert len(claimed) >= 20 and claimed <= measured
