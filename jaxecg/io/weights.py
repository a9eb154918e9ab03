"""The learned weights: plain arrays in .npz files."""

from functools import cache
from pathlib import Path

import numpy as np

from jaxecg.io.npy import read_npz

SHIPPED = Path(__file__).parent.parent / "methods" / "weights"


def weights_paths(name: str, folder: Path | None = None) -> list[Path]:
    return [(folder or SHIPPED) / f"{file_name}.npz" for file_name in name.split("+")]


def load_weights(name: str, folder: Path | None = None) -> dict[str, np.ndarray]:
    weights: dict[str, np.ndarray] = {}
    for path in weights_paths(name, folder):
        with path.open("rb") as file:
            weights |= {key: array.astype(np.float32) for key, array in read_npz(file).items()}
    return weights


@cache
def held_weights(name: str, folder: Path | None) -> dict[str, np.ndarray]:
    """The weights, as one object for all calls, so that they are sent to a device only once."""
    return load_weights(name, folder)
