"""The learned weights: plain arrays in .npz files."""

from functools import cache
from pathlib import Path

import numpy as np

from jaxecg.io.npy import read_npz

SHIPPED = Path(__file__).parent.parent / "methods" / "weights"


def weights_path(name: str, folder: Path | None = None) -> Path:
    return (folder or SHIPPED) / f"{name}.npz"


def load_weights(name: str, folder: Path | None = None) -> dict[str, np.ndarray]:
    with weights_path(name, folder).open("rb") as file:
        return {key: array.astype(np.float32) for key, array in read_npz(file).items()}


@cache
def held_weights(name: str, folder: Path | None) -> dict[str, np.ndarray]:
    """The same object at every call, so that it is sent to a device only once."""
    return load_weights(name, folder)
