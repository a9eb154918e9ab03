"""The learned weights: plain arrays in .npz files."""

from functools import cache
from pathlib import Path

import numpy as np

SHIPPED = Path(__file__).parent.parent / "methods" / "weights"


def weights_path(name: str, folder: Path | None = None) -> Path:
    return (folder or SHIPPED) / f"{name}.npz"


def load_weights(name: str, folder: Path | None = None) -> dict[str, np.ndarray]:
    with np.load(weights_path(name, folder), allow_pickle=False) as arrays:
        return {key: arrays[key].astype(np.float32) for key in arrays.files}


@cache
def held_weights(name: str, folder: Path | None) -> dict[str, np.ndarray]:
    """The same object at every call, so that it is sent to a device only once."""
    return load_weights(name, folder)
