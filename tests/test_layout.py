"""Imports point one way, as docs/architecture.md describes."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import jaxecg

ROOT = Path(jaxecg.__file__).parent
BASICS = {"errors", "version", "arithmetic", "words"}
METHODS = {
    "methods.common",
    "methods.fusion",
    "methods.waves",
    "methods.labels",
    "methods.hrv",
    "methods.measuring",
    "methods.published",
    "methods.printed",
}
#: What each part may import, besides itself and the basics. `jaxecg` is the package's own names.
MAY_IMPORT = {
    **dict.fromkeys([*BASICS, "dsp", "slots", "tables"], frozenset()),
    "methods.common": {"dsp", "slots", "tables"},
    "methods.fusion": {"dsp", "slots", "methods.common"},
    "methods.waves": {"dsp", "slots", "methods.common"},
    "methods.labels": {"dsp", "tables", "methods.common"},
    "methods.hrv": {"dsp", "tables", "methods.common"},
    "methods.measuring": {"dsp", "slots", "methods.common"},
    "methods.published": {"dsp", "slots", "methods.common"},
    "methods.printed": {"dsp", "slots", "methods.common", "methods.published"},
    "methods": METHODS,
    "io": {"slots", "tables"},
    "synthetic": {"io"},
    "engine": {"dsp", "slots", "io", "methods.common"},
    "analysis": {
        "slots", "tables", "io", "methods", "methods.common", "methods.labels", "methods.hrv",
        "methods.measuring", "engine",
    },
    "runs": {"slots", "tables", "io", "methods", "methods.hrv", "engine", "analysis"},
    "findings": {"tables", "io", "methods", "methods.hrv", "engine", "analysis", "runs"},
    "loader": {"dsp", "slots", "io", "engine", "analysis"},
    "api": {"tables", "methods", "engine", "analysis"},
    "device": {"dsp", "slots", "tables", "methods", "methods.common", "analysis"},
    "evaluation": {"tables", "io", "methods", "engine", "analysis"},
    "viz": {
        "slots", "tables", "io", "methods", "methods.common", "engine", "analysis", "findings",
        "api", "evaluation",
    },
    "jaxecg": {
        "dsp", "io", "methods", "analysis", "runs", "findings", "loader", "api", "device",
        "evaluation", "viz",
    },
    "cli": {
        "slots", "io", "methods", "methods.common", "methods.hrv", "synthetic", "engine",
        "analysis", "runs", "evaluation", "viz", "jaxecg",
    },
    "__main__": {"cli"},
}  # fmt: skip
#: The threshold scan belongs to the methods, and has its public names in `jaxecg.dsp`.
EXCEPTION = ("jaxecg.dsp", "jaxecg.methods.common.threshold")


def part_of(name):
    """The longest entry of MAY_IMPORT that a dotted name begins with."""
    words = name.split(".")[1:]
    for part in (".".join(words[:2]), ".".join(words[:1])):
        if part in MAY_IMPORT:
            return part
    assert not words or words[0] in jaxecg.__all__, f"give {name} a line in MAY_IMPORT"
    return "jaxecg"


def imported_names(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def forbidden_imports(module, source):
    own = part_of(module)
    return [
        name
        for name in imported_names(source)
        if name.split(".")[0] == "jaxecg"
        and part_of(name) not in {own, *BASICS, *MAY_IMPORT[own]}
        and not (module == EXCEPTION[0] and name.startswith(EXCEPTION[1]))
    ]


def test_every_module_imports_only_what_it_may():
    for path in ROOT.rglob("*.py"):
        parts = path.relative_to(ROOT.parent).with_suffix("").parts
        module = ".".join(parts).removesuffix(".__init__")
        assert forbidden_imports(module, path.read_text()) == [], module


def test_the_layout_has_no_cycle():
    assert set(TopologicalSorter(MAY_IMPORT).static_order()) == set(MAY_IMPORT)


@pytest.mark.parametrize(
    ("module", "source"),
    [
        ("jaxecg.engine.stream", "from jaxecg.analysis.beats import find_beats"),
        ("jaxecg.engine.stream", "def f():\n    from jaxecg.methods import registry"),
        ("jaxecg.methods.published.dwt", "import jaxecg.methods.fusion.candidates"),
        ("jaxecg.dsp.filters", "from jaxecg.methods.common.threshold import Rule"),
        ("jaxecg.io.read", "from jaxecg import detect"),
    ],
)
def test_a_forbidden_import_is_seen(module, source):
    assert len(forbidden_imports(module, source)) == 1
