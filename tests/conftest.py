import atexit
import gc
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from jaxecg.synthetic import database

pytest.register_assert_rewrite("helpers")

# Shared with the processes that tests start, and kept apart from the user's own cache.
os.environ["JAXECG_CACHE"] = str(Path(__file__).parent.parent / ".pytest_cache" / "compiled")


def if_xla_knows(flags):
    """XLA ends the process at a flag that it does not know, so another process tries them."""
    command = [sys.executable, "-c", "import jax; jax.devices()"]
    trial = subprocess.run(command, env=os.environ | {"XLA_FLAGS": flags}, capture_output=True)
    return flags if trial.returncode == 0 else ""


# Compiling is most of the suite's time, and each of these two settings halves it. One test
# compares the results with those of the code that users run.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
if "XLA_FLAGS" not in os.environ:
    os.environ["XLA_FLAGS"] = if_xla_knows(
        "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
    )

# Tracing makes many lasting objects, which collections, also at exit, would walk again and again.
gc.set_threshold(100_000, 10, 1000)
atexit.register(gc.freeze)

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("JAXECG_EXAMPLES", "40")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


def pytest_sessionstart():
    # Only now, since JAX reads the settings above when it is imported.
    import sharing

    sharing.apply()


@pytest.fixture(scope="session")
def data():
    """Gives the path of something below JAXECG_DATA, or skips the test."""

    def find(name):
        if not os.environ.get("JAXECG_DATA"):
            pytest.skip("needs real ECG: set JAXECG_DATA to the folder that data_scripts fills")
        path = Path(os.environ["JAXECG_DATA"], name).resolve()
        if not path.exists():
            pytest.skip(f"needs {name} in JAXECG_DATA")
        return path

    return find


@pytest.fixture
def store(monkeypatch):
    """An empty bucket on an S3 server on loopback."""
    import stores

    with stores.serving(monkeypatch) as server:
        yield server


@pytest.fixture
def after_the_demo(tmp_path, monkeypatch):
    """Works in a folder with two of the records that `jaxecg demo` writes, and its twelve leads."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(database, "_RECORDS", 2)
    database.write_database(tmp_path / "jaxecg-demo" / "data")
    database.write_twelve_leads(tmp_path / "jaxecg-demo" / "twelve-leads")
