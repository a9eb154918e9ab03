"""The rules by which found beats and waves are scored against labels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxecg.evaluation.labels import Labels
from jaxecg.evaluation.matching import Score, score_points
from jaxecg.io.leads import Lead
from jaxecg.methods.choice import MethodLike

_EC57_SKIP_S = 300
#: The wave of each scored point, and whether it is the onset, the peak or the offset.
POINTS = {
    "p_on": ("p", 0), "p_peak": ("p", 1), "p_off": ("p", 2), "qrs_on": ("qrs", 0),
    "qrs_off": ("qrs", 2), "t_on": ("t", 0), "t_peak": ("t", 1), "t_off": ("t", 2),
}  # fmt: skip


class Trial(NamedTuple):
    """What is scored, and against which labels: the options of `jaxecg evaluate`."""

    method: MethodLike = "fusion"
    lead: Lead = None
    waves: bool = False
    annotator: str | None = None
    ec57: bool = False
    time_scale: float = 1.0


class Reference(NamedTuple):
    labels: Labels
    fs: float
    #: Only some beats have wave labels, so no point can be called false.
    sparse: bool = False


@dataclass
class Evaluation:
    waves: bool
    #: By record: for each scored lead, the score of each point. A beat is the point "r".
    scores: dict[str, list[dict[str, Score]]] = field(default_factory=dict)
    #: The message for each record that failed. Those with readable labels have scores too.
    failed: dict[str, str] = field(default_factory=dict)
    unlabelled: list[str] = field(default_factory=list)

    def add(self, record: str, scores: dict[str, Score]) -> None:
        self.scores.setdefault(record, []).append(scores)

    def _pooled(self, leads: Sequence[Mapping[str, Score]]) -> dict[str, Any]:
        names = POINTS if self.waves else ["r"]
        figures = {name: Score.pooled(lead[name] for lead in leads).figures() for name in names}
        return figures if self.waves else figures["r"]

    def figures(self) -> dict[str, Any]:
        return {
            "pooled": self._pooled([lead for leads in self.scores.values() for lead in leads]),
            "records": [{"record": k, **self._pooled(own)} for k, own in self.scores.items()],
            "failed": self.failed,
            "unlabelled": self.unlabelled,
        }


def score_lead(
    reference: Reference, found: Mapping[str, np.ndarray], trial: Trial
) -> dict[str, Score]:
    labels, fs, sparse = reference
    first, last = _EC57_SKIP_S * fs if trial.ec57 else -np.inf, np.inf
    if not trial.waves:
        beats, r = (x[~labels.in_flutter(x)] for x in (labels.beats, found["r"]))
        return {"r": score_points(beats, r, fs, (first, last))}
    if len(labels.sample):
        first, last = max(first, labels.sample[0]), labels.sample[-1]
    scores = {
        name: score_points(labels.waves(wave)[:, column], found[name], fs, (first, last))
        for name, (wave, column) in POINTS.items()
    }
    return {name: s._replace(false=None) if sparse else s for name, s in scores.items()}


def score_failure(labels: Labels, trial: Trial) -> dict[str, Score]:
    """A lead that could not be analysed is one in which nothing was found."""
    nothing = dict.fromkeys(("r", *POINTS), np.empty(0))
    if not labels.fs:
        # Without a rate, the first five minutes cannot be told from the rest.
        return score_lead(Reference(labels, fs=1), nothing, trial._replace(ec57=False))
    return score_lead(Reference(labels, labels.fs), nothing, trial)
