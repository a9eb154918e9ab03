"""The rules by which found beats and waves are scored against labels."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxecg.evaluation.labels import Labels
from jaxecg.evaluation.matching import Score, score_points
from jaxecg.evaluation.rhythm import NO_EPISODES, RhythmScore, score_rhythm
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
    rhythm: bool = False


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
    #: By record, if labels and episodes are scored.
    rhythms: dict[str, RhythmScore] = field(default_factory=dict)

    def add(self, record: str, scores: dict[str, Score]) -> None:
        self.scores.setdefault(record, []).append(scores)

    def _pooled(self, leads: Sequence[Mapping[str, Score]]) -> dict[str, Any]:
        names = POINTS if self.waves else ["r"]
        figures = {name: Score.pooled(lead[name] for lead in leads).figures() for name in names}
        return figures if self.waves else figures["r"]

    def add_failure(self, record: str, labels: Labels, trial: Trial) -> None:
        """Counts a lead that could not be analysed as one in which nothing was found."""
        nothing = dict.fromkeys(("r", "label", *POINTS), np.empty(0))
        # Without a rate, the first five minutes cannot be told from the rest.
        trial = trial if labels.fs else trial._replace(ec57=False)
        reference = Reference(labels, labels.fs or 1)
        self.add(record, score_lead(reference, nothing, trial))
        if trial.rhythm:
            duration_s = labels.sample.max(initial=0) / labels.fs if labels.fs else 0
            self.add_rhythm(record, reference, nothing, NO_EPISODES, duration_s, trial)

    def add_rhythm(
        self,
        record: str,
        reference: Reference,
        beats: Mapping[str, np.ndarray],
        episodes: Mapping[str, np.ndarray],
        duration_s: float,
        trial: Trial,
    ) -> None:
        span_s = (_EC57_SKIP_S if trial.ec57 else 0, duration_s)
        self.rhythms[record] = score_rhythm(*reference[:2], beats, episodes, span_s)

    def _rhythm(self, records: Iterable[str]) -> dict[str, Any]:
        if not self.rhythms:
            return {}
        return {"rhythm": RhythmScore.pooled(self.rhythms[name] for name in records).figures()}

    def figures(self) -> dict[str, Any]:
        every = [lead for leads in self.scores.values() for lead in leads]
        return {
            "pooled": self._pooled(every) | self._rhythm(self.rhythms),
            "records": [
                {"record": name, **self._pooled(score), **self._rhythm([name])}
                for name, score in self.scores.items()
            ],
            "failed": self.failed,
            "unlabelled": self.unlabelled,
        }


def score_lead(
    reference: Reference, detected: Mapping[str, np.ndarray], trial: Trial
) -> dict[str, Score]:
    labels, fs, sparse = reference
    first, last = _EC57_SKIP_S * fs if trial.ec57 else -np.inf, np.inf
    if not trial.waves:
        beats, r = (x[~labels.in_flutter(x)] for x in (labels.beats, detected["r"]))
        return {"r": score_points(beats, r, fs, (first, last))}
    if len(labels.sample):
        first, last = max(first, labels.sample[0]), labels.sample[-1]
    scores = {
        name: score_points(labels.waves(wave)[:, column], detected[name], fs, (first, last))
        for name, (wave, column) in POINTS.items()
    }
    return {name: s._replace(false=None) if sparse else s for name, s in scores.items()}
