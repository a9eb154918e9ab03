"""The made-up patients of the demo and of the manual's recipes."""

from dataclasses import replace

import numpy as np

from jaxecg.synthetic.ecg import Heart, Synthetic, random_heart
from jaxecg.synthetic.holter import Stretch, holter
from jaxecg.synthetic.twelve_leads import Axes, twelve_leads

HOLTER_HZ, RESTING_HZ = 360, 500
#: An hour of each: falling asleep, ventricular ectopy, a spell of fibrillation, and two pauses.
HOLTERS: dict[str, list[Stretch]] = {
    "holter1": [
        (10, Heart(rate_bpm=84 - 5 * step, variability=0.015 + 0.005 * step)) for step in range(6)
    ],
    "holter2": [
        (20, Heart(rate_bpm=78, variability=0.02, ectopic_share=0.05)),
        (20, Heart(rate_bpm=84, variability=0.015, ectopic_share=0.15, run_beats=5)),
        (20, Heart(rate_bpm=74, variability=0.02, ectopic_share=0.08)),
    ],
    "holter3": [
        (15, Heart(rate_bpm=72, variability=0.03, ectopic_share=0.02, atrial_share=0.01)),
        (10, Heart(rate_bpm=76, variability=0.03, atrial_share=0.1, run_beats=6)),
        (15, Heart(rate_bpm=105, fibrillation=True)),
        (20, Heart(rate_bpm=62, ectopic_share=0.05, pause_s=2.6)),
    ],
    "holter4": [
        (30, Heart(rate_bpm=54, variability=0.03, pause_s=2.8)),
        (30, Heart(rate_bpm=50, variability=0.03, atrial_share=0.02, pause_s=3.4)),
    ],
}
#: The minutes between which a patient's electrodes were off.
_ELECTRODES_OFF = {"holter3": (52, 54)}
#: The resting ECG whose V3 came off.
_WITH_A_FLAT_LEAD = 2


def holter_patient(name: str) -> tuple[Synthetic, np.ndarray]:
    """One of the demo's Holter records, as `holter` gives it."""
    made, fibrillation = holter(HOLTERS[name], HOLTER_HZ, list(HOLTERS).index(name))
    start, stop = (60 * HOLTER_HZ * minute for minute in _ELECTRODES_OFF.get(name, (0, 0)))
    made.signal[start:stop] = np.nan
    seen = (made.r < start) | (made.r >= stop)
    return replace(made, r=made.r[seen], labels=made.labels[seen]), fibrillation[seen]


def resting_patient(number: int) -> tuple[Synthetic, Heart]:
    """Ten seconds of twelve leads."""
    rng = np.random.default_rng([1, number])
    heart = replace(random_heart(rng), rate_bpm=rng.uniform(50, 100), t=rng.uniform(0.2, 0.4))
    heart = replace(heart, fibrillation=number % 12 == 3, ectopic_share=0.1 * (number % 5 == 4))
    axes = Axes(p=rng.normal(55, 10), qrs=rng.normal(40, 30), t=rng.normal(40, 15))
    made = twelve_leads(10, RESTING_HZ, heart, axes, seed=20 * number)
    if number == _WITH_A_FLAT_LEAD:
        made.signal[:, 8] = 0
    return made, heart
