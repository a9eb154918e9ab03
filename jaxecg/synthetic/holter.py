"""Long synthetic records of two leads, whose rate and rhythm change with time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxecg.synthetic.ecg import SILENT, Heart, Synthetic, synthesise

#: The minutes that a stretch lasts, and the heart in it.
Stretch = tuple[float, Heart]
#: Stretches are joined this long before a beat, where the signal is at rest.
_BEFORE_R_S = 0.25
_NOISE_MV = 0.01


def _second_lead(heart: Heart) -> Heart:
    return replace(heart, p=0.6 * heart.p, q=0, r=0.8 * heart.r, s=2 * heart.s, t=1.2 * heart.t)


def holter(stretches: Sequence[Stretch], fs: float, seed: int) -> tuple[Synthetic, np.ndarray]:
    """The record, whose signal is (samples, 2), and for each beat whether it is in fibrillation."""
    signals, beats, labels, fibrillation = [], [], [], []
    length = 0
    for own_seed, (minutes, heart) in enumerate(stretches, 100 * seed):
        # A little more is made, since the stretch loses the beats at its ends.
        made, second = (
            synthesise(60 * minutes + 3, fs, view, 0, own_seed)
            for view in (heart, _second_lead(heart))
        )
        first, last = np.flatnonzero(made.labels == "N")[[1, -1]]
        start, stop = made.r[[first, last]] - round(_BEFORE_R_S * fs)
        beats.append(made.r[first:last] - start + length)
        length += stop - start
        labels.append(made.labels[first:last])
        fibrillation.append(np.full(last - first, heart.fibrillation))
        signals.append(np.stack([made.signal, second.signal], axis=1)[start:stop])
    seconds = 60 * sum(minutes for minutes, _ in stretches)
    noise = [synthesise(seconds, fs, SILENT, _NOISE_MV, 2 * seed + k).signal for k in range(2)]
    signal = np.concatenate(signals)[: len(noise[0])] + np.stack(noise, axis=1)
    whole = (r := np.concatenate(beats)) < len(signal) - 0.1 * fs
    made = Synthetic(signal, fs, r[whole], {}, np.concatenate(labels)[whole])
    return made, np.concatenate(fibrillation)[whole]
