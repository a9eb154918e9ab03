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
    "methods.denoising",
    "methods.labels",
    "methods.arrests",
    "methods.holter",
    "methods.hrv",
    "methods.measuring",
    "methods.paper_tuned",
    "methods.paper_exact",
}
#: What each part may import, besides itself and the basics. `jaxecg` is the package's own names.
MAY_IMPORT = {
    **dict.fromkeys([*BASICS, "dsp", "slots", "tables"], frozenset()),
    "methods.common": {"dsp", "slots"},
    "methods.fusion": {"dsp", "slots", "methods.common"},
    "methods.waves": {"dsp", "slots", "methods.common"},
    "methods.denoising": {"dsp", "slots", "methods.common", "methods.fusion"},
    "methods.labels": {"dsp", "slots", "methods.common"},
    "methods.arrests": {"dsp", "slots", "methods.common"},
    "methods.holter": {"dsp", "methods.common"},
    "methods.hrv": {"dsp", "methods.common"},
    "methods.measuring": {"dsp", "slots", "methods.common"},
    "methods.paper_tuned": {"dsp", "slots", "methods.common"},
    "methods.paper_exact": {"dsp", "slots", "methods.common", "methods.paper_tuned"},
    "methods": METHODS,
    "io": {"slots", "tables"},
    "synthetic": {"io"},
    "engine": {"dsp", "slots", "tables", "io", "methods.common"},
    "stages": {
        "dsp", "slots", "tables", "io", "methods", "methods.common", "methods.labels",
        "methods.arrests", "methods.holter", "methods.hrv", "methods.measuring", "engine",
    },
    "runs": {"slots", "tables", "io", "methods", "engine", "stages"},
    "api": {
        "tables", "io", "methods", "methods.labels", "methods.hrv", "engine", "stages", "runs",
        "evaluation",
    },
    "device": {"dsp", "slots", "methods", "methods.common", "methods.hrv", "stages"},
    "evaluation": {"io", "methods", "methods.labels", "engine", "stages", "runs"},
    "viz": {
        "slots", "io", "methods", "methods.common", "engine", "stages", "runs", "api", "evaluation",
    },
    "jaxecg": {"dsp", "io", "methods", "runs", "api", "device", "evaluation", "viz"},
    "cli": {
        "slots", "io", "methods", "methods.common", "synthetic", "engine", "stages", "runs", "api",
        "evaluation", "viz", "jaxecg",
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


def sources():
    for path in ROOT.rglob("*.py"):
        parts = path.relative_to(ROOT.parent).with_suffix("").parts
        yield ".".join(parts).removesuffix(".__init__"), path.read_text()


def test_every_module_imports_only_what_it_may():
    for module, source in sources():
        assert forbidden_imports(module, source) == [], module


def test_no_modules_import_each_other():
    """Not by way of others, within a function or for their types either."""
    modules = dict(sources())
    imports = {
        module: {x if x in modules else x.rpartition(".")[0] for x in imported_names(source)}
        for module, source in modules.items()
    }
    assert "jaxecg.engine.producer" in imports["jaxecg.engine.pipeline"]
    TopologicalSorter({own: others - {own} for own, others in imports.items()}).prepare()


@pytest.mark.parametrize(
    ("module", "source"),
    [
        ("jaxecg.engine.stream", "from jaxecg.stages.detect import Detect"),
        ("jaxecg.engine.stream", "def f():\n    from jaxecg.methods import registry"),
        ("jaxecg.methods.paper_tuned.dwt", "import jaxecg.methods.fusion.candidates"),
        ("jaxecg.dsp.filters", "from jaxecg.methods.common.threshold import Rule"),
        ("jaxecg.io.read", "from jaxecg import detect"),
    ],
)
def test_a_forbidden_import_is_seen(module, source):
    assert len(forbidden_imports(module, source)) == 1
