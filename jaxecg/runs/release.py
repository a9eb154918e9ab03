"""What tells one installation of jaxecg from another."""

from functools import cache
from pathlib import Path

import xxhash

from jaxecg import version
from jaxecg.io import weights

_PACKAGE = Path(version.__file__).parent


def _digest(folder: Path, pattern: str) -> str:
    digest = xxhash.xxh3_64()
    for path in sorted(folder.rglob(pattern)):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


@cache
def _code() -> str:
    """As it was at first: a process goes on with the code that it has loaded."""
    return _digest(_PACKAGE, "*.py")


def release() -> dict[str, str]:
    """Two checkouts can have one version number, so the code counts too."""
    return {
        "version": version.__version__,
        "weights": _digest(weights.SHIPPED, "*.npz"),
        "code": _code(),
    }
