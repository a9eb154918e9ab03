"""Scoring whole records against the annotation files beside them.

A record that fails is reported, and all its labels count as missed. Leaving it out would flatter
the figures.
"""

from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxecg.engine.execution import assemble, execute
from jaxecg.engine.options import Options
from jaxecg.engine.ragged import spans_of
from jaxecg.engine.signals import Signal, StoredLeads
from jaxecg.engine.stage import Stage, Work
from jaxecg.errors import JaxEcgError
from jaxecg.evaluation.labels import labelled_record
from jaxecg.evaluation.references import find_reference, labels_of_unread, scores_each_lead
from jaxecg.evaluation.rhythm import NO_EPISODES
from jaxecg.evaluation.scoring import Evaluation, Reference, Trial, score_lead
from jaxecg.io.discover import discover
from jaxecg.io.results.coded import plain
from jaxecg.io.source import Hints, OpenFiles, Source
from jaxecg.io.storage.addresses import PathLike
from jaxecg.methods.choice import look_up
from jaxecg.methods.registry import DELINEATORS
from jaxecg.runs.results import Results
from jaxecg.stages import stages_for, tables_of
from jaxecg.stages.detect.lead_choice import open_chosen

_RECORDS_AT_ONCE = 256


class _Case(NamedTuple):
    record: str
    signal: Signal
    reference: Reference


def _cases(source: Source, trial: Trial, files: OpenFiles) -> Iterator[_Case]:
    record = labelled_record(source)
    if scores_each_lead(trial):
        every = open_chosen(source, Hints(), "all", trial.time_scale, files).stored
        alone = [
            (StoredLeads([channel], source.path), find_reference(record, name, channel.fs, trial))
            for channel, name in zip(every.channels, every.names, strict=True)
        ]
        complete = [
            (leads, lead_labels)
            for leads, lead_labels in alone
            if lead_labels and not lead_labels.sparse
        ]
        for leads, lead_labels in complete:
            yield _Case(source.id, leads.signal(trial.time_scale), lead_labels)
        if complete:
            return
    signal = open_chosen(source, Hints(), trial.lead, trial.time_scale, files)
    if reference := find_reference(record, signal.stored.names[0], signal.fs, trial):
        yield _Case(source.id, signal, reference)


def _add_unread(into: Evaluation, record: str, path: Path, why: str, trial: Trial) -> None:
    into.failed[record] = why
    for labels in labels_of_unread(path, trial):
        into.add_failure(record, labels, trial)


def rows_by_record(name: str, stages: Sequence[Stage], work: Work) -> list[dict[str, np.ndarray]]:
    """Each record's rows of that table."""
    (table,), records = (
        (declared for declared in tables_of(stages) if declared.name == name),
        len(work.signals),
    )
    columns = {
        k: plain(values) for k, values in assemble(table, stages, work, np.arange(records)).items()
    }
    spans = spans_of(np.bincount(columns["record"], minlength=records))
    return [{k: column[span] for k, column in columns.items()} for span in spans]


def evaluate_sources(
    sources: Sequence[Source], trial: Trial, options: Options, into: Evaluation
) -> None:
    with closing(OpenFiles()) as files:
        cases: list[_Case] = []
        for source in sources:
            try:
                cases += (record_cases := list(_cases(source, trial, files)))
                into.unlabelled += [] if record_cases else [source.id]
            except JaxEcgError as error:
                _add_unread(into, source.id, labelled_record(source), str(error), trial)
        stages = stages_for(trial._asdict())
        work = execute(stages, [case.signal for case in cases], options)
    beats = rows_by_record("beats", stages, work)
    episodes = (
        rows_by_record("episodes", stages, work) if trial.rhythm else [NO_EPISODES] * len(cases)
    )
    for case, own_rows, own_episodes in zip(cases, beats, episodes, strict=True):
        if case.signal.stored.error:
            into.failed[case.record] = str(case.signal.stored.error)
            into.add_failure(case.record, case.reference.labels, trial)
        else:
            into.add(case.record, score_lead(case.reference, own_rows, trial))
            if trial.rhythm:
                duration_s = case.signal.waveform.length / case.signal.fs
                into.add_rhythm(
                    case.record, case.reference, own_rows, own_episodes, duration_s, trial
                )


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
    for (row, beats), episodes in zip(results.by_record(), results.episodes(), strict=True):
        record = Path(row["source"]).with_suffix("")
        if not row["samples"]:
            _add_unread(evaluation, row["record"], record, row["message"], trial)
        elif not (reference := find_reference(record, row["lead"].split(",")[0], row["fs"], trial)):
            evaluation.unlabelled.append(row["record"])
        else:
            evaluation.add(row["record"], score_lead(reference, beats, trial))
            if trial.rhythm and episodes:
                evaluation.add_rhythm(
                    row["record"], reference, beats, episodes, row["duration_s"], trial
                )
    for row in results.records().to_pylist():
        if row["status"] == "error":
            record = Path(row["source"]).with_suffix("")
            _add_unread(evaluation, row["record"], record, row["message"], trial)
    if not evaluation.scores:
        raise JaxEcgError(
            f"{results.folder}: no annotation file lies beside the inputs of its run; put them "
            "back, or name the labels' extension with --annotator"
        )
    return evaluation
