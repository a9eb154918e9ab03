"""A worker's share of `run`: from sources to staged tables."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxecg.analysis.beats import find_beats
from jaxecg.analysis.delineation import Analysis, analyse
from jaxecg.analysis.denoising import denoise_traces
from jaxecg.engine.devices import local_devices
from jaxecg.engine.signals import Signal, StoredLeads, open_leads
from jaxecg.engine.tiling import Trace
from jaxecg.errors import JaxEcgError, NoEcgChannelError
from jaxecg.io.record import Recording
from jaxecg.io.results.parquet import Repeated
from jaxecg.io.shards.writer import Entry, writing_shard
from jaxecg.io.source import OpenFiles, Source
from jaxecg.methods.registry import DENOISERS
from jaxecg.runs.job import Job
from jaxecg.runs.staging import Stage, Staged, Unit, writing_to
from jaxecg.runs.summary import Summary

_NO_ECG = "no part of the signal looks like an ECG; check the lead and the sampling rate"
# Stands for a file without an ECG channel.
_NOTHING = Signal(Trace(np.empty(0), 0, 1, 64), [Trace(np.empty(0), 0, 1, 64)], np.nan, [np.nan])


class _Record(NamedTuple):
    source: Source
    leads: StoredLeads
    signal: Signal
    why_empty: str = _NO_ECG


def run_unit(job: Job, folder: Path, unit: Unit) -> Staged:
    local_devices(job.options.device)
    stage = Stage(job, folder, unit)
    with closing(OpenFiles()) as files, writing_to(folder.parent.parent):
        records = {}
        for number, source in enumerate(unit.sources):
            try:
                opened = open_leads(source, job.hints, job.lead, job.time_scale, files)
                records[number] = _Record(source, *opened)
            except NoEcgChannelError as error:
                records[number] = _Record(source, StoredLeads([], ""), _NOTHING, str(error))
            except JaxEcgError as error:
                stage.errors[number] = str(error)
        return stage.finish(_process(stage, records))


def _process(stage: Stage, records: Mapping[int, _Record]) -> Summary:
    job = stage.job
    traces = [record.signal.together for record in records.values()]
    found = dict(zip(records, find_beats(traces, job.method, job.options), strict=True))
    # Damage shows only as the samples are read, so each pass may lose records.
    while numbers := [k for k, record in records.items() if not record.leads.error]:
        kept = [records[k] for k in numbers]
        signals, delineator = [record.signal for record in kept], job.method if job.waves else None
        result = analyse(signals, [found[k] for k in numbers], delineator, job.options)
        if job.denoise:
            _write_denoised(denoised := stage.new_file(), kept, job.denoise, job)
        if not any(record.leads.error for record in kept):
            break
    stage.errors |= {k: str(r.leads.error) for k, r in records.items() if r.leads.error}
    if not numbers:
        return Summary()
    if job.denoise:
        stage.keep(denoised, "denoised", numbers)
    tables = _tables(kept, result)
    stage.keep_tables(tables, numbers)
    rows = tables["records"]
    hours = float(np.nansum(rows["duration_s"])) / 3600
    return Summary(len(kept), rows["status"].count("no_ecg"), beats=len(result.rr_ms), hours=hours)


def _tables(records: Sequence[_Record], result: Analysis) -> dict[str, dict[str, Any]]:
    ids, counts = [record.source.id for record in records], np.diff(result.starts)
    fs = np.array([record.signal.fs for record in records])
    samples = np.array([record.signal.together.length for record in records])
    pairs = list(zip(records, result.found, strict=True))
    spans = [found.unusable_spans(record.signal.together) for record, found in pairs]
    start, stop = np.concatenate(spans).T
    span_counts = [len(own) for own in spans]
    span_fs = np.repeat(fs, span_counts)
    names = [record.leads.names or [""] for record in records]
    lead_counts = np.array([len(own) for own in names])
    return {
        "beats": {"record": Repeated(ids, counts), **result.beats},
        "lead_waves": {
            "record": Repeated(ids, counts * lead_counts),
            "lead": Repeated([x for own in names for x in own], np.repeat(counts, lead_counts)),
            **result.lead_beats,
        },
        "unusable": {
            "record": Repeated(ids, span_counts),
            **{"start": start, "stop": stop, "start_s": start / span_fs, "stop_s": stop / span_fs},
        },
        "records": {
            "status": [found.status for found in result.found],
            "message": ["" if len(found.r) else record.why_empty for record, found in pairs],
            "lead": [",".join(own) for own in names],
            **{"fs": fs, "samples": samples, "duration_s": samples / fs},
            **result.records(),
        },
    }


def _write_denoised(path: Path, records: Sequence[_Record], method: str, job: Job) -> None:
    """The analysed leads, as float32 in their physical unit."""
    stored = {"dtype": np.dtype(np.float32), "gain": 1.0, "baseline": 0.0, "invalid": None}
    entries = [
        Entry(
            source._replace(fingerprint=f"{source.fingerprint}-{method}"),
            Recording([channel._replace(**stored) for channel in leads.channels], True),  # type: ignore[arg-type]
        )
        for source, leads, _, _ in records
    ]
    places = [(k, n) for k, record in enumerate(records) for n in range(len(record.leads.channels))]
    with writing_shard(path, entries) as writer:

        def write(trace: int, start: int, samples: np.ndarray) -> None:
            entry, lead = places[trace]
            channel = records[entry].leads.channels[lead]
            zero = channel.baseline / channel.gain if DENOISERS[method].keeps_offset else 0
            writer.write(entry, lead, start, (samples / abs(channel.gain) - zero).astype("f"))

        traces = [records[entry].signal.leads[lead] for entry, lead in places]
        denoise_traces(traces, method, job.options, write)
