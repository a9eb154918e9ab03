"""The statement in each weights file of the commit, seed, recipe and records that made it."""

import json
import subprocess
import zipfile
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from jaxecg.methods.common.layers import Weights
from training.corpus import cohort_of, is_held_out

#: The statement's name in the .npz archive. It is no array, so loading the weights skips it.
MEMBER = "provenance.json"


def current_commit() -> str:
    """The hash of HEAD, with "+changes" if the Python code differs from it."""

    def git(*arguments: str) -> str:
        root = Path(__file__).parent.parent
        return subprocess.check_output(["git", *arguments], cwd=root, text=True).strip()

    try:
        changes = git("status", "--porcelain", "--", "jaxecg/*.py", "training/*.py")
        return git("rev-parse", "HEAD") + ("+changes" if changes else "")
    except (OSError, subprocess.CalledProcessError):
        return "unknown"


def library_versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in ("jax", "numpy", "optax", "scipy")}


def record_names(records: Iterable[Path], held_out: int | None) -> dict[str, str]:
    """The names of the records that are not held out, separated by spaces, for each database."""
    names: dict[str, list[str]] = {}
    for record in sorted(records):
        # Of nstdb only the noise is used, which belongs to no patient.
        if record.parent.name == "nstdb":
            is_used = record.name.isalpha()
        else:
            # afdb lends only intervals, to every fold, and is never scored.
            is_held = is_held_out(np.array(cohort_of(record)), held_out)
            is_used = record.parent.name == "afdb" or not is_held
        if is_used:
            names.setdefault(record.parent.name, []).append(record.name)
    return {database: " ".join(listed) for database, listed in names.items()}


def save_weights(path: Path, weights: Weights, provenance: dict[str, Any]) -> None:
    """Writes the arrays and their statement. The same input gives the same bytes."""
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savez(path, **weights)
    with zipfile.ZipFile(path, "a") as archive:
        text = json.dumps(provenance, indent=1) + "\n"
        archive.writestr(zipfile.ZipInfo(MEMBER), text, zipfile.ZIP_DEFLATED)


def read_provenance(path: Path) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read(MEMBER))
