"""A user's function on the excerpts of many records, in batches that they share."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxecg.dsp.backend import stored
from jaxecg.engine.anchors import ranges
from jaxecg.engine.buffers import Buffer
from jaxecg.engine.excerpts import Excerpts, Frame, in_millivolts, window_counts
from jaxecg.engine.kernel import bound
from jaxecg.engine.producer import reading
from jaxecg.engine.ragged import Ragged, groups_of
from jaxecg.engine.signal_columns import Signals
from jaxecg.engine.signals import Signal
from jaxecg.engine.stage import Rows, Work
from jaxecg.errors import JaxEcgError
from jaxecg.io.leads import has_no_unit, millivolts_per
from jaxecg.stages.own.function import Traced

#: Gives the fields of `Frame` for a record's rate.
Framing = Callable[[float], tuple[int, int, float]]

#: The most samples and excerpts in a call to a CPU. An accelerator takes eight times as many.
_SAMPLES, _EXCERPTS, _ACCELERATED = 1 << 19, 1 << 12, 8
#: A few excerpts get a call that is this many times smaller.
_FEW = 32
_NO_UNIT = "a lead has no voltage unit; if it states none, give the stage one with unit="


def of_beats(work: Work, function: Any, frame: Framing, unit: str | None) -> Rows:
    series = work.findings["detect"].series
    columns = _columns(work, function.here(), frame, unit, series.rows, series.r)
    return Rows(columns, series.rows.counts)


def of_windows(
    work: Work, function: Any, frame: Framing, unit: str | None, seconds: float, step_s: float
) -> Rows:
    """The rows of a `per_window` stage.

    A window starts on the sample that is nearest to its time.
    """
    lengths, fs = work.stream.lengths, work.signals.fs
    rows = Ragged(window_counts(np.where(lengths > 0, lengths / fs, 0), seconds, step_s))
    start_s, lengths, fs = rows.places() * step_s, rows.repeat(lengths), rows.repeat(fs)
    anchor = np.minimum(np.rint(start_s * fs).astype(np.int64), lengths - 1)
    times = {"start_s": start_s, "stop_s": np.minimum(start_s + seconds, lengths / fs)}
    return Rows(times | _columns(work, function.here(), frame, unit, rows, anchor), rows.counts)


def _columns(
    work: Work,
    function: Any,
    frame: Framing,
    unit: str | None,
    rows: Ragged,
    anchor: Int[np.ndarray, " rows"],
) -> dict[str, np.ndarray]:
    """The function's columns for these excerpts.

    A record that the function cannot take has nulls, and a warning that says why.
    """
    outputs = [np.zeros((len(anchor), *[n] * bool(n)), kind) for kind, n in function.results]
    (forms, form), fs = work.signals.waveforms.forms(), work.signals.fs
    filled, is_null = np.flatnonzero(rows.counts), np.ones(len(anchor), bool)
    _, rate = np.unique(fs[filled], return_inverse=True)

    for numbers in (filled[selected] for selected in groups_of(rate * len(forms) + form[filled])):
        own_frame, signals = Frame(*frame(fs.item(numbers[0]))), work.signals.only(numbers)
        leads, _, dtype = forms[form[numbers[0]]]
        traced = function.traced(own_frame.samples, leads)
        scale, shift = _calibration(signals, unit)
        is_fit = ~np.isnan(scale).any(axis=1) & isinstance(traced, Traced)
        for number in numbers[~is_fit].tolist():
            why = traced if isinstance(traced, JaxEcgError) else _NO_UNIT
            work.signals.notes[number].append(f"the stage {function.name} gives nulls: {why}")
        row, record = ranges(rows.starts[numbers], rows.counts[numbers] * is_fit)
        is_null[row] = False
        kernel = bound(_of_excerpts, traced, leads, own_frame.samples, own_frame.reach)
        batches = _batches(work, signals, own_frame, dtype, record, anchor[row], scale, shift)
        for part, excerpts in batches:
            values = work.stream.call(
                f"own_{function.name}",
                kernel,
                excerpts,
                own_frame.times(),
                weights=function.weights,
            )
            for target, x in zip(outputs, values, strict=True):
                target[row[part]] = x[: part.stop - part.start]

    if is_null.any():
        outputs = [x if x.dtype.kind == "f" else x.astype(float) for x in outputs]
        for x in outputs:
            x[is_null] = np.nan
    return dict(zip(function.columns, outputs, strict=True))


def _of_excerpts(
    traced: Traced, leads: int, samples: int, reach: int, excerpts: Excerpts, *more: Any
) -> list[Array]:
    times, weights = more
    x = stored(in_millivolts(excerpts, times, samples, reach, outside=np.nan))
    return jax.vmap(traced.jitted, (0, None))(x.reshape(-1, leads, samples).swapaxes(1, 2), weights)


def _calibration(signals: Signals, unit: str | None) -> Float[np.ndarray, "2 records leads"]:
    """The scale and the shift of `Excerpts`. NaN is a lead whose unit is unknown."""
    given = (unit and millivolts_per(unit)) or np.nan

    def scale_of(signal: Signal) -> Any:
        if not unit:
            return signal.millivolts
        takes_ours = np.isnan(signal.millivolts) & [has_no_unit(unit) for unit in signal.units]
        return np.where(takes_ours, given / np.asarray(signal.gains), signal.millivolts)

    scale = signals.by_lead(scale_of)
    zero = signals.by_lead(lambda signal: signal.baselines) - signals.by_lead(
        lambda signal: signal.offsets
    )
    return np.stack([scale, -zero * scale]).astype(np.float32).reshape(2, len(signals), -1)


def _batches(
    work: Work,
    signals: Signals,
    frame: Frame,
    dtype: np.dtype,
    record: Int[np.ndarray, " rows"],
    anchor: Int[np.ndarray, " rows"],
    scale: Float[np.ndarray, "records leads"],
    shift: Float[np.ndarray, "records leads"],
) -> Iterator[tuple[slice, Excerpts]]:
    """The excerpts in batches of one of two sizes. Spare rows repeat the others' calibration."""
    waveforms, leads, lengths = signals.waveforms, scale.shape[1], signals.waveforms.places.length
    size = min(_SAMPLES // (max(frame.stored_width, frame.samples) * leads), _EXCERPTS)
    size *= _ACCELERATED if work.stream.memory else 1
    size = max(size // _FEW if len(record) * _FEW <= size else size, 1)
    buffer = Buffer(size, leads, frame.stored_width, dtype)
    for first in range(0, len(record), size):
        part = slice(first, min(first + size, len(record)))
        with reading():
            buffer.clear()
            buffer.fill_excerpts(waveforms, record[part], anchor[part] - frame.stored_before)
        batch_records, at = np.resize(record[part], size), np.resize(anchor[part], size)
        inside = frame.inside(at, lengths[batch_records]).repeat(leads, axis=0)
        yield (
            part,
            Excerpts(
                buffer.stored(), scale[batch_records].ravel(), shift[batch_records].ravel(), inside
            ),
        )
