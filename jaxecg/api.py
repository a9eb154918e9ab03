"""The public functions on arrays."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jaxecg.analysis.beat_table import Table
from jaxecg.analysis.beats import find_beats
from jaxecg.analysis.delineation import delineate_series
from jaxecg.analysis.denoising import denoise_traces
from jaxecg.analysis.series import beat_series
from jaxecg.engine.arrays import as_numbers, as_trace, for_each_record
from jaxecg.engine.options import ONE_SHAPE, Options
from jaxecg.engine.signals import Signal, array_signal
from jaxecg.errors import JaxEcgError
from jaxecg.methods.registry import DELINEATORS, look_up

Positions = Int[np.ndarray, " beats"]


@dataclass(frozen=True, eq=False)
class Assessment:
    """Beats, and how far they can be trusted."""

    r: Positions
    #: For each beat, from 0 to 1. NaN for the published methods, which give none.
    confidence: Float[np.ndarray, " beats"]
    #: "ok", or "no_ecg" if next to nothing of the signal is usable.
    status: str
    usable_share: float
    #: Start and stop samples of what is missing, flat or too noisy to be sure of.
    unusable: Int[np.ndarray, "spans 2"]


def detect(
    signal: ArrayLike, fs: float, method: str = "fusion", *, time_scale: float = 1.0
) -> Positions:
    """The sample indices of the beats in `signal`, ascending, as int64.

    `signal` is (samples,) or (samples, leads) at `fs` Hz, in any unit, offset and polarity; several
    leads give one list. NaN and infinities are gaps. Without usable ECG the result is empty.
    `time_scale` says how many times faster than a human's the heart is: 6 suits a mouse.
    """
    return find_beats([as_trace(signal, fs, time_scale)], method, ONE_SHAPE)[0].r


def detect_batch(
    signals: Iterable[ArrayLike],
    fs: float | Sequence[float],
    method: str = "fusion",
    *,
    time_scale: float = 1.0,
) -> list[Positions]:
    """`detect` for a list of records of any lengths, or an array of (records, samples[, leads]).

    `fs` is one rate, or one for each record. Far faster than a loop over `detect`.
    """
    traces = for_each_record(lambda x, rate: as_trace(x, rate, time_scale), signals, fs)
    return [found.r for found in find_beats(traces, method, Options())]


def assess(
    signal: ArrayLike, fs: float, method: str = "fusion", *, time_scale: float = 1.0
) -> Assessment:
    """`detect`, with a confidence for each beat and the spans that are unusable."""
    trace = as_trace(signal, fs, time_scale)
    (found,) = find_beats([trace], method, ONE_SHAPE)
    spans = found.unusable_spans(trace)
    return Assessment(found.r, found.confidence, found.status, found.usable_share, spans)


def delineate(
    signal: ArrayLike,
    fs: float,
    method: str = "fusion",
    *,
    beats: ArrayLike | None = None,
    unit: str | Sequence[str] | None = None,
    time_scale: float = 1.0,
) -> Table:
    """A table with one row a beat: its waves as sample positions, its intervals in ms.

    An absent wave is NaN. `beats` takes the place of the method's own detection. Amplitudes are
    in mV if `unit` names the signal's voltage unit (one, or one for each lead), and NaN otherwise.
    With several leads the bounds are global, and `table.leads` has each lead's own.
    """
    given = None if beats is None else [beats]
    return _tables([array_signal(signal, fs, time_scale, unit)], method, given, ONE_SHAPE)[0]


def delineate_batch(
    signals: Iterable[ArrayLike],
    fs: float | Sequence[float],
    method: str = "fusion",
    *,
    beats: Sequence[ArrayLike] | None = None,
    unit: str | Sequence[str] | None = None,
    time_scale: float = 1.0,
) -> list[Table]:
    """`delineate` for many records, given as to `detect_batch`; `beats` has an array for each."""
    ready = for_each_record(lambda x, rate: array_signal(x, rate, time_scale, unit), signals, fs)
    return _tables(ready, method, beats, Options())


def _tables(
    signals: Sequence[Signal], method: str, beats: Sequence[Any] | None, options: Options
) -> list[Table]:
    look_up(DELINEATORS, method)
    found = find_beats([signal.together for signal in signals], method, options)
    if beats is not None:
        if len(beats) != len(signals):
            raise JaxEcgError(f"beats has {len(beats)} entries; give one for each of the records")
        given = [_as_beats(r, s.together.length) for r, s in zip(beats, signals, strict=True)]
        found = [
            own._replace(r=r, confidence=np.full(len(r), np.nan, np.float32))
            for own, r in zip(found, given, strict=True)
        ]
    series = beat_series(signals, found)
    waves = delineate_series(signals, series, method, options)
    columns, lead_spans = series.columns() | waves.beats, iter(waves.lead_rows.spans())
    tables = []
    for signal, span in zip(signals, series.rows.spans(), strict=True):
        own = [next(lead_spans) for _ in signal.leads]
        leads = [Table(waves.leads, rows) for rows in own] if len(own) > 1 else []
        tables.append(Table(columns, span, leads))
    return tables


def _as_beats(beats: ArrayLike, length: int) -> Positions:
    r = as_numbers(beats)
    if r.ndim != 1 or not np.all((r == np.round(r)) & (r >= 0) & (r < length)):
        raise JaxEcgError(f"beats are sample indices: whole numbers from 0 to {length - 1}")
    if np.any(r[1:] <= r[:-1]):
        raise JaxEcgError("beats must ascend without repeats; pass numpy.unique(beats)")
    return r.astype(np.int64)


def denoise(
    signal: ArrayLike, fs: float, method: str = "wavelet_morphology", *, time_scale: float = 1.0
) -> Float[np.ndarray, "samples ..."]:
    """`signal` without noise, baseline wander or both, in its own shape and unit. Gaps stay NaN.

    "wavelet_threshold" removes noise above 22 Hz, "wavelet_baseline" and "morphology_baseline"
    remove the baseline, and "wavelet_morphology" does both.
    """
    ready = array_signal(signal, fs, time_scale)
    clean = np.empty((len(ready.leads), ready.together.length))

    def keep(lead: int, start: int, samples: Float[np.ndarray, " n"]) -> None:
        clean[lead, start : start + len(samples)] = samples

    denoise_traces(ready.leads, method, ONE_SHAPE, keep)
    return clean.T.reshape(np.shape(signal))
