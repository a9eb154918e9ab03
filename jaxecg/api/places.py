"""Where `batches` cuts its rows. A record that fails here gets one row, which then reports it."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxecg.api.runs import run
from jaxecg.engine.excerpts import window_counts
from jaxecg.engine.loader.reading import Places
from jaxecg.engine.ragged import Ragged
from jaxecg.errors import JaxEcgError
from jaxecg.evaluation.labels import labelled_record, read_labels
from jaxecg.io.leads import ecg_channels
from jaxecg.io.readers import open_source
from jaxecg.io.record import Channel
from jaxecg.io.source import Hints, OpenFiles, Source, errors_naming
from jaxecg.io.storage.addresses import PathLike
from jaxecg.methods.labels.classes import classes_of

#: The times of a record's rows in seconds, and the classes of their beats.
Times = tuple[Float[np.ndarray, " rows"], np.ndarray]


def beginnings(sources: Sequence[Source]) -> Places:
    return Places(np.arange(len(sources)), np.zeros(len(sources)), np.full(len(sources), -1))


def windows(
    sources: Sequence[Source], hints: Hints, seconds: float, step_s: float
) -> tuple[list[Source], Places]:
    def times_of(source: Source) -> Times:
        duration_s = max(channel.length / channel.fs for channel in _channels(source, hints, files))
        count = max(int(window_counts(duration_s, seconds, step_s)), 1)
        return np.arange(count) * step_s, np.full(count, -1)

    with closing(OpenFiles()) as files:
        return _placed(sources, times_of)


def annotated_beats(
    sources: Sequence[Source], hints: Hints, annotator: str
) -> tuple[list[Source], Places]:
    def times_of(source: Source) -> Times:
        labels = read_labels(labelled_record(source), annotator)
        return labels.beats / (labels.fs or _channels(source, hints, files)[0].fs), labels.classes

    with closing(OpenFiles()) as files:
        return _placed(sources, times_of)


def given_beats(
    inputs: Sequence[PathLike], sources: Sequence[Source], hints: Hints, given: Any
) -> tuple[list[Source], Places]:
    if given is True:
        with TemporaryDirectory(prefix="jaxecg-") as folder:
            fs, dataset, ids, names, unit, _ = hints
            run(
                inputs,
                folder,
                rhythm=True,
                fs=fs,
                dataset=dataset,
                ids=ids,
                lead_names=names,
                unit=unit,
            )
            known = _in_results(Path(folder))
    else:
        is_path = isinstance(given, str | os.PathLike)
        known = _in_results(Path(given)) if is_path else _in_table(given)

    def times_of(source: Source) -> Times:
        record_beats = known.get(source.id, (np.empty(0), np.empty(0, np.int8)))
        if isinstance(record_beats, str):
            raise JaxEcgError(record_beats)
        return record_beats

    return _placed(sources, times_of)


def _channels(source: Source, hints: Hints, files: OpenFiles) -> list[Channel]:
    recording = open_source(source, hints, files)
    with errors_naming(source.path):
        if not recording.channels:
            raise JaxEcgError("it holds no signals; leave it out")
    return ecg_channels(recording) or recording.channels


def _placed(
    sources: Sequence[Source], times_of: Callable[[Source], Times]
) -> tuple[list[Source], Places]:
    """The sources, with any problem noted in them, and where their rows are cut."""
    checked, per_record, problems = list(sources), [], []
    for number, source in enumerate(sources):
        try:
            per_record.append(times_of(source))
        except JaxEcgError as error:
            problems.append(str(error))
            checked[number] = source._replace(problem=source.problem or str(error))
            per_record.append((np.zeros(1), np.full(1, -1)))
    time_s, label = (np.concatenate(pieces) for pieces in zip(*per_record, strict=True))
    if len(time_s) == len(problems):
        cause = f"no beat names the id of an input, such as {sources[0].id!r}; correct their record"
        raise JaxEcgError(f"no record gives a row: {problems[0] if problems else cause}")
    return checked, Places(
        Ragged([len(times_s) for times_s, _ in per_record]).owner, time_s, label.astype("i1")
    )


def _in_results(folder: Path) -> Mapping[str, Times | str]:
    """The beats of each record in a results folder, or its message if it failed."""
    from jaxecg.runs.results import Results

    results = Results(folder)
    rows = results.records().select(["record", "message"]).to_pydict()
    known: dict[str, Times | str] = dict(zip(rows["record"], rows["message"], strict=True))
    return known | {row["record"]: _beats(beats) for row, beats in results.by_record()}


def _in_table(table: Any) -> Mapping[str, Times | str]:
    import pandas as pd

    try:
        frame = pd.DataFrame(table.to_pandas() if hasattr(table, "to_pandas") else table)
        frame = frame.astype({"record": str, "time_s": float})
    except (KeyError, TypeError, ValueError) as error:
        raise JaxEcgError(
            "beats is True, a results folder, or a table with the columns record and time_s"
        ) from error
    if not frame["time_s"].between(0, np.inf, "left").all():
        raise JaxEcgError("the beats' time_s must count in seconds from the start of their record")
    return {str(record): _beats(rows) for record, rows in frame.groupby("record")}


def _beats(columns: Any) -> Times:
    time_s = np.asarray(columns["time_s"])
    return time_s, classes_of(columns["label"]) if "label" in columns else np.full(len(time_s), -1)
