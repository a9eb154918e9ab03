"""Scoring records against the annotation files beside them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxecg.analysis.beats import find_beats
from jaxecg.analysis.delineation import delineate_series
from jaxecg.analysis.series import beat_series
from jaxecg.engine.options import Options
from jaxecg.engine.signals import Signal, StoredLeads, open_leads
from jaxecg.errors import JaxEcgError
from jaxecg.evaluation.labels import Labels, labelled_record, read_labels
from jaxecg.evaluation.matching import Score, score_points
from jaxecg.io.discover import PathLike, discover
from jaxecg.io.leads import Lead
from jaxecg.io.results.folder import Results
from jaxecg.io.source import Hints, OpenFiles, Source
from jaxecg.methods.registry import DELINEATORS, look_up

_EC57_SKIP_S = 300
_RECORDS_AT_ONCE = 256
_SPARSE_ANNOTATOR = "q1c"
#: The wave of each scored point, and whether it is the onset, the peak or the offset.
POINTS = {
    "p_on": ("p", 0), "p_peak": ("p", 1), "p_off": ("p", 2), "qrs_on": ("qrs", 0),
    "qrs_off": ("qrs", 2), "t_on": ("t", 0), "t_peak": ("t", 1), "t_off": ("t", 2),
}  # fmt: skip


class Trial(NamedTuple):
    method: str = "fusion"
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
    failed: dict[str, str] = field(default_factory=dict)
    unlabelled: list[str] = field(default_factory=list)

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


def find_reference(record: Path, lead: str, fs: float, trial: Trial) -> Reference | None:
    """Wave labels that are named after a lead are complete; any others are taken as sparse."""
    own = [lead, lead.lower()]
    usual = [*own, _SPARSE_ANNOTATOR] if trial.waves else ["atr"]
    for annotator in [trial.annotator] if trial.annotator else usual:
        if Path(f"{record}.{annotator}").is_file():
            return Reference(read_labels(record, annotator, fs), fs, annotator not in own)
    return None


class _Case(NamedTuple):
    record: str
    leads: StoredLeads
    signal: Signal
    reference: Reference


def _cases(source: Source, trial: Trial, files: OpenFiles) -> Iterator[_Case]:
    record = labelled_record(source)
    if trial.waves and trial.lead in (None, "all") and not trial.annotator:
        every, _ = open_leads(source, Hints(), "all", trial.time_scale, files)
        alone = [
            (StoredLeads([channel], source.path), find_reference(record, name, channel.fs, trial))
            for channel, name in zip(every.channels, every.names, strict=True)
        ]
        complete = [(leads, found) for leads, found in alone if found and not found.sparse]
        for leads, found in complete:
            yield _Case(source.id, leads, leads.signal(trial.time_scale), found)
        if complete:
            return
    leads, signal = open_leads(source, Hints(), trial.lead, trial.time_scale, files)
    if reference := find_reference(record, leads.names[0], signal.fs, trial):
        yield _Case(source.id, leads, signal, reference)


def evaluate_sources(
    sources: Sequence[Source], trial: Trial, options: Options, into: Evaluation
) -> None:
    with closing(OpenFiles()) as files:
        cases: list[_Case] = []
        for source in sources:
            try:
                cases += (own := list(_cases(source, trial, files)))
                into.unlabelled += [] if own else [source.id]
            except JaxEcgError as error:
                into.failed[source.id] = str(error)
        signals = [case.signal for case in cases]
        found = find_beats([signal.together for signal in signals], trial.method, options)
        series = beat_series(signals, found)
        columns = series.columns()
        if trial.waves:
            columns |= delineate_series(signals, series, trial.method, options).beats
    for case, span in zip(cases, series.rows.spans(), strict=True):
        if case.leads.error:
            into.failed[case.record] = str(case.leads.error)
        else:
            own_rows = {name: column[span] for name, column in columns.items()}
            scores = score_lead(case.reference, own_rows, trial)
            into.scores.setdefault(case.record, []).append(scores)


def evaluate_records(inputs: Sequence[PathLike], trial: Trial) -> Evaluation:
    if trial.waves:
        look_up(DELINEATORS, trial.method)
    sources, evaluation = discover(inputs, Hints()), Evaluation(trial.waves)
    for start in range(0, len(sources), _RECORDS_AT_ONCE):
        evaluate_sources(sources[start : start + _RECORDS_AT_ONCE], trial, Options(), evaluation)
    if not (evaluation.scores or evaluation.failed):
        raise JaxEcgError(
            f"{', '.join(map(str, inputs))}: no record has an annotation file beside it; name the "
            "labels' extension with --annotator"
        )
    return evaluation


def evaluate_results(results: Results, trial: Trial) -> Evaluation:
    """Score what a run wrote."""
    evaluation = Evaluation(trial.waves)
    for row, beats in results.by_record():
        record = Path(row["source"]).with_suffix("")
        if reference := find_reference(record, row["lead"], row["fs"], trial):
            evaluation.scores[row["record"]] = [score_lead(reference, beats, trial)]
    return evaluation
