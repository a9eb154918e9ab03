"""Messages count properly, and name remedies that work wherever jaxecg was installed from."""

import ast
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from helpers import FS, cli, ecg

from jaxecg.cli.printing import timings_in_words

ROOT = Path(__file__).parent.parent
NODES = [
    (path.relative_to(ROOT).as_posix(), node)
    for path in sorted((ROOT / "jaxecg").rglob("*.py"))
    for node in ast.walk(ast.parse(path.read_text()))
]
PLURAL = re.compile(
    r" (\w+ )?(records|beats|leads|files|samples|labels|names|units|rates|entries|signals)\b"
)
#: What stands before these plurals is a name, or is known to exceed one.
NEVER_ONE = {
    ("jaxecg/dsp/wavelets.py", "wavelet"),
    ("jaxecg/io/contents.py", "count"),
    ("jaxecg/io/readers/wfdb/segments.py", "name"),
}


def test_no_message_puts_a_count_before_a_fixed_plural():
    found = {
        (path, ast.unparse(value.value))
        for path, node in NODES
        if isinstance(node, ast.JoinedStr)
        for value, text in zip(node.values, node.values[1:], strict=False)
        if isinstance(value, ast.FormattedValue)
        and isinstance(text, ast.Constant)
        and PLURAL.match(text.value)
    }
    constants_and_words = re.compile(r"[A-Z_]+$|(counted|noun_for)\(")
    assert {own for own in found if not constants_and_words.match(own[1])} <= NEVER_ONE


def test_one_record_is_one_record(tmp_path):
    out = tmp_path / "out"
    np.savez(record := tmp_path / "only.npz", ecg=ecg(10).signal, fs=FS)
    assert "1 record, < 0.01 h" in cli("info", record).stdout
    assert "1 record packed" in cli("pack", record, "-o", tmp_path / "shards").stdout
    assert "1 record analysed" in cli("run", record, "-o", out).stdout
    assert "1 file written" in cli("export", out, "-o", tmp_path / "beats.csv").stdout
    cli("report", out, "-o", page := tmp_path / "report.html")
    assert "1 of 1 record has an ECG" in page.read_text()
    assert "<b>1</b>record<" in page.read_text()


def test_every_extra_that_an_error_names_exists():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    named = {
        node.args[-1].value
        for _, node in NODES
        if isinstance(node, ast.Call)
        and ast.unparse(node.func) in ("import_extra", "install_command")
        and isinstance(node.args[-1], ast.Constant)
    }
    assert {"plot", "cuda", "dicom"} <= named <= declared["optional-dependencies"].keys()


@pytest.mark.parametrize(("compiling_s", "limit"), [(9.0, "compiling"), (0.5, "writing")])
def test_a_run_that_mostly_compiled_blames_nothing_else(compiling_s, limit):
    devices = {"cpu:0": {"busy": 0.1, "busy_s": 0.1}}
    timings = {"limit": "writing", "reading_s": 0.1, "writing_s": 0.6, "devices": devices}
    words = timings_in_words(timings | {"compiling_s": compiling_s})
    assert words.startswith(f"The limit was {limit}")
