"""The version moves when results change, and a run does not mix the results of two."""

import json

import pytest
from helpers import write_database

import jaxecg
from jaxecg.runs import job
from tools.version_results import RECORDED, results


def test_results_are_those_recorded_for_this_version():
    recorded, now = json.loads(RECORDED.read_text()), results()
    remedy = "if this is meant, raise the version and run python -m tools.version_results"
    assert (now["version"], now["weights"]) == (recorded["version"], recorded["weights"]), remedy
    # Another processor may round a point of one beat to its other side.
    assert now["figures"] == pytest.approx(recorded["figures"], rel=0.002, abs=0.001), remedy


def test_a_run_resumes_after_a_patch_but_not_after_results_have_changed(tmp_path, monkeypatch):
    write_database(tmp_path / "in", 1)

    def with_version(version, command, out, **more):
        monkeypatch.setattr(job, "__version__", version)
        return command(tmp_path / "in", tmp_path / out, **more)

    assert with_version("0.2.0", jaxecg.run, "out").done == 1
    assert with_version("0.2.7", jaxecg.run, "out").skipped == 1
    with pytest.raises(jaxecg.JaxEcgError, match=r"0\.2\.\d wrote it, and 0\.20\.0 .*--overwrite"):
        with_version("0.20.0", jaxecg.run, "out")
    assert with_version("0.20.0", jaxecg.run, "out", overwrite=True).done == 1
    # Shards hold samples, which no version changes.
    assert with_version("0.1.0", jaxecg.pack, "shards").done == 1
    assert with_version("0.2.0", jaxecg.pack, "shards").skipped == 1
