"""Digests of the installed code and weights. Two checkouts can have one version number."""

import os
from pathlib import Path

import xxhash

from jaxecg import version
from jaxecg.io import weights


def _digest(folder: Path, suffix: str) -> str:
    digest = xxhash.xxh3_64()
    for parent, children, names in os.walk(folder):
        children[:] = sorted(set(children) - {"__pycache__"})
        for name in sorted(names):
            if name.endswith(suffix):
                digest.update(Path(parent, name).read_bytes())
    return digest.hexdigest()[:12]


def code_digest() -> str:
    return _digest(Path(version.__file__).parent, ".py")


def weights_digest() -> str:
    return _digest(weights.SHIPPED, ".npz")
