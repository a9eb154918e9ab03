"""Twelve synthetic leads that are views of one heart vector, so that its axes are known."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxecg.synthetic.ecg import SILENT, Heart, Synthetic, synthesise

#: The size of each part in V1 to V6: R grows and S shrinks across the chest.
_CHEST = {
    "p": (0.4, 0.5, 0.5, 0.5, 0.5, 0.5),
    "q": (0, 0, 0, 0.4, 0.9, 1),
    "r": (0.2, 0.45, 0.8, 1.3, 1.2, 0.9),
    "s": (3.5, 5, 3.5, 2, 1, 0.4),
    "t": (-0.3, 1.4, 1.5, 1.3, 1, 0.8),
}


class Axes(NamedTuple):
    """The frontal axes of a synthetic heart, in degrees."""

    p: float = 55
    qrs: float = 45
    t: float = 35


def twelve_leads(
    seconds: float,
    fs: float,
    heart: Heart | None = None,
    axes: Axes | None = None,
    noise_mv: float = 0.01,
    seed: int = 0,
) -> Synthetic:
    """A synthetic twelve-lead ECG. Its signal is (samples, 12), in the standard order."""
    heart, axes = heart or Heart(), axes or Axes()

    def lead(sizes: dict[str, float], number: int) -> Float[np.ndarray, " n"]:
        sized = {name: getattr(heart, name) * size for name, size in sizes.items()}
        clean = synthesise(seconds, fs, replace(heart, **sized), 0, seed).signal
        return clean + synthesise(seconds, fs, SILENT, noise_mv, seed + 1 + number).signal

    angles = {"p": axes.p, "q": axes.qrs, "r": axes.qrs, "s": axes.qrs, "t": axes.t}
    first, second = (
        lead({name: np.cos(np.radians(x - angle_deg)) for name, x in angles.items()}, k)
        for k, angle_deg in enumerate((0, 60))
    )
    limbs = [first, second, second - first, -(first + second) / 2]
    limbs += [first - second / 2, second - first / 2]
    chest = [lead({name: x[k] for name, x in _CHEST.items()}, 2 + k) for k in range(6)]
    made = synthesise(seconds, fs, heart, 0, seed)
    return replace(made, signal=np.stack([*limbs, *chest], axis=1))
