"""The shapes in the types are those that the arrays have."""

import json
import sys
from pathlib import Path

import pytest
from helpers import in_new_process


@pytest.mark.skipif(sys.version_info >= (3, 15), reason="jaxtyping's import hook fails on 3.15")
def test_arguments_and_results_have_the_shapes_of_their_types(tmp_path):
    script = Path(__file__).with_name("checked_shapes.py")
    report = json.loads(in_new_process(sys.executable, script, cwd=tmp_path).stdout)
    assert "float64[2]" in report["wrong"].pop("__main__.mistyped")
    assert report["wrong"] == {}
    assert report["checked"] > 300
