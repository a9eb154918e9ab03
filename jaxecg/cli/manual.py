"""`jaxecg manual`."""

import re
from pathlib import Path

import click

from jaxecg.errors import JaxEcgError

_PACKAGE = Path(__file__).parent.parent


def manual_folder() -> Path:
    """The folder of the pages: inside the package if it came from a wheel, or else in the clone."""
    shipped = _PACKAGE / "manual"
    return shipped if shipped.is_dir() else _PACKAGE.parent / "docs"


@click.command()
@click.argument("page", required=False)
def manual(page: str | None) -> None:
    """Print a page of the manual, such as recipes or formats. Without PAGE, list the pages."""
    folder = manual_folder()
    pages = {path.stem: path.read_text("utf-8") for path in sorted(folder.glob("*.md"))}
    if not pages:
        raise JaxEcgError(f"{folder}: the manual is missing; install jaxecg again")
    if page is None:
        for name, text in pages.items():
            click.echo(f"{name:14}{text.splitlines()[0].removeprefix('# ')}")
        click.echo(f"\nThe pages are in {click.format_filename(folder)}.")
    elif (name := page.lower().removesuffix(".md")) in pages:
        click.echo_via_pager(re.sub(r"(?m)^<!--.*-->\n", "", pages[name]).rstrip())
    else:
        raise JaxEcgError(f"the manual has no page {page!r}; choose from {', '.join(pages)}")
