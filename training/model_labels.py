"""Model-labelled beats for the databases whose beats nobody has labelled.

A stretch is taken where the published methods all find the same beats. In chapman each method
hears all twelve leads, so the vote of twelve teaches the lead that hardly shows its QRS. These
methods have no weights: the labels do not depend on an earlier training, and cannot carry a
held-out patient into a fold.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from jaxtyping import Int

import jaxecg
from jaxecg.evaluation.labels import Labels
from training.corpus import Recording, load

Beats = Int[np.ndarray, " beats"]

_TEACHERS = ("morph", "mexhat", "dwt", "kmeans")
#: Two methods' marks within this distance are the same beat.
_SAME_BEAT_S = 0.1
#: A shorter agreement may be chance.
_LEAST_S = 7
#: The signal that is kept before the first beat of a stretch and after the last.
_LEAD_IN_S = 0.25


@dataclass(frozen=True)
class ModelLabelled(Recording):
    beats: Beats

    def has_labels(self, annotator: str) -> bool:
        return True

    def labels(self, annotator: str) -> Labels:
        # "Q" is a beat of unknown class.
        return Labels(self.beats, np.full(len(self.beats), "Q"), self.fs)


def agreed_beats(opinions: list[Beats], reach: float) -> Beats:
    """The longest series of beats that every opinion has, with no other mark between them."""
    if not all(map(len, opinions)):
        return np.empty(0, np.int64)
    marks = np.concatenate(opinions)
    shared = np.all(
        [np.abs(marks[:, None] - opinion).min(axis=1) <= reach for opinion in opinions], axis=0
    )
    beats = opinions[0][shared[: len(opinions[0])]]
    series = np.split(beats, beats.searchsorted(np.sort(marks[~shared])))
    return max(series, key=len)


def noisy_strips(folder: Path) -> set[str]:
    """The records that cinc2017's readers found too noisy to classify."""
    rows = (folder / "REFERENCE-v3.csv").read_text().split()
    return {Path(row.split(",")[0]).name for row in rows if row.endswith("~")}


@cache
def model_labelled(folder: Path) -> list[Recording]:
    noisy = noisy_strips(folder) if folder.name == "cinc2017" else set()
    records = [record for record in load(folder) if record.path.name not in noisy]
    signals, rates = [record.signal for record in records], [record.fs for record in records]
    by_method = [jaxecg.detect_batch(signals, rates, method) for method in _TEACHERS]
    labelled: list[Recording] = []
    for record, *opinions in zip(records, *by_method, strict=True):
        beats = agreed_beats(opinions, _SAME_BEAT_S * record.fs)
        if len(beats) > 4 and np.ptp(beats) >= _LEAST_S * record.fs:
            lead_in = round(_LEAD_IN_S * record.fs)
            start = max(beats[0] - lead_in, 0)
            signal = record.signal[start : beats[-1] + lead_in]
            labelled.append(
                ModelLabelled(record.path, record.fs, signal, record.leads, beats - start)
            )
    return labelled
