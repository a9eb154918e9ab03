"""How Sphinx builds the manual. Its source is the repository's root, so links work in both."""

import re
import shutil
from pathlib import Path
from typing import Any

from jaxecg import __version__

project, release = "jaxecg", __version__
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
smartquotes_action = "D"

default_role = "py:obj"
# The docstrings give types and shapes in plainer words than the annotations do.
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme, html_title = "furo", "jaxecg"
html_show_copyright = html_show_sourcelink = html_copy_source = False
# Summaries would have to be fetched, which a browser refuses for pages on a disk.
html_show_search_summary = False
html_static_path, html_css_files = ["static"], ["manual.css"]

#: The sidebar. A page that is missing here fails the build.
_SECTIONS = {
    "Getting started": "recipes install migrating",
    "Using jaxecg": "cli python own-stages corrections inputs scale",
    "What the results mean": "beats rhythm hrv holter measurements formats",
    "Evidence": "accuracy failures performance papers",
    "Reference": "reference/jaxecg reference/device reference/dsp methods parameters",
    "The project": "architecture training ../CONTRIBUTING",
}


def _add_sidebar(app: Any, page: str, source: list[str]) -> None:
    """Adds the sidebar, which would show as code in the README where that is browsed."""
    for title, names in _SECTIONS.items() if page == root_doc else ():
        pages = "\n".join(f"docs/{name}" for name in names.split())
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n\n{pages}\n```\n"


def _link_to_pages(app: Any, kind: str, name: str, member: Any, options: Any, lines: list) -> None:
    lines[:] = [re.sub(r"`jaxecg manual ([\w-]+)`", r":doc:`/docs/\1`", line) for line in lines]


def _add_index(app: Any, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Any) -> None:
    app.connect("source-read", _add_sidebar)
    app.connect("autodoc-process-docstring", _link_to_pages)
    app.connect("build-finished", _add_index)
