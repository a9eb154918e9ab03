"""`hrv`: heart rate variability of beats that were found elsewhere."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from jaxecg.api.table import Table
from jaxecg.engine.execution import execute
from jaxecg.engine.options import ONE_SHAPE
from jaxecg.engine.ragged import Ragged
from jaxecg.errors import JaxEcgError, positive
from jaxecg.methods.hrv.parameters import WINDOW_S
from jaxecg.methods.labels.classes import N, Q, classes_of
from jaxecg.stages.detect.variability import on_time, sinus_cycles
from jaxecg.stages.hrv import Hrv
from jaxecg.stages.rhythm import RhythmFindings
from jaxecg.stages.rhythm.labelling import Intervals, normal_to_normal
from jaxecg.words import one_each

PerBeat = Float[np.ndarray, " beats"]

#: The median interval of a human heart lies between these, in seconds.
_PLAUSIBLE_RR_S = (0.15, 4.0)
#: Without labels, so many times the usual interval is taken for the pause after an ectopic beat.
_LONGEST_UNLABELLED = 1.25
#: Beyond this the times are a clock's, and every window since its start would get a row.
_LATEST_S = 400 * 86_400
#: At the lowest rate. A beat on the first usable sample may have its precise time so much earlier.
_HALF_A_SAMPLE_S = 0.01


class Variability(Table):
    """A Table with a row for each window, and the figures over all of them. `hrv` returns it.

    Attributes
    ----------
    sdann_ms : float
        The standard deviation of the whole windows' mean intervals; NaN with fewer than three.
    sdnn_index_ms : float
        The mean of their SDNN; NaN with fewer than three.
    whole : dict of str to float
        Those two, and the measures of a long record as a whole, such as "ulf_ms2". The names are
        those of the `records` table in `jaxecg manual formats`.

    Examples
    --------
    >>> import numpy as np
    >>> import jaxecg
    >>> found = jaxecg.hrv(np.cumsum(np.linspace(0.7, 0.9, 2250)))
    >>> print(len(found), round(found.sdann_ms), round(found.sdnn_index_ms))
    6 62 10
    """

    def __init__(
        self,
        columns: Mapping[str, np.ndarray],
        sdann_ms: float,
        sdnn_index_ms: float,
        **more: float,
    ) -> None:
        super().__init__(columns, slice(None))
        self.sdann_ms, self.sdnn_index_ms = sdann_ms, sdnn_index_ms
        self.whole = {"sdann_ms": sdann_ms, "sdnn_index_ms": sdnn_index_ms, **more}


def hrv(
    times_s: ArrayLike,
    labels: ArrayLike | None = None,
    *,
    window_s: float = WINDOW_S,
    exclude_s: ArrayLike | None = None,
    label_confidence: ArrayLike | None = None,
    unusable_s: ArrayLike | None = None,
    fibrillation_s: ArrayLike | None = None,
    duration_s: float | None = None,
    time_scale: float = 1.0,
) -> Variability:
    """Measure heart rate variability from the times of beats.

    `jaxecg manual hrv` states the conventions. With the beats of a run, and `exclude_s` and the
    four arguments after it from its tables, this gives the run's `hrv` table.

    Parameters
    ----------
    times_s : array_like, (beats,)
        The time of each beat from the record's start, in seconds, ascending.
    labels : array_like of str, (beats,), optional
        Each beat's AAMI class or WFDB symbol. Only intervals between normal beats count. Without
        labels, premature beats are told from their timing.
    window_s : float, default 300
        The length of the windows, in seconds. The first starts at 0, and the last ends with the
        record.
    exclude_s : array_like, (spans, 2), optional
        The start and stop of spans to leave out, in seconds, such as a run's episodes of `vf`.
    label_confidence : array_like, (beats,), optional
        The column of that name. A doubtful N at which RR jumps does not count as normal.
    unusable_s : array_like, (spans, 2), optional
        `start_s` and `stop_s` of the `unusable` table. No interval reaches across such a span.
    fibrillation_s : array_like, (spans, 2), optional
        `start_s` and `stop_s` of the episodes of `af` and `flutter`. The 16 beats on either side go
        with them.
    duration_s : float, optional
        The length of the record, in seconds. By default it ends at its last beat.
    time_scale : float, default 1.0
        How many times faster than a human's the heart is; 6 suits a mouse. The bands move with it.

    Returns
    -------
    Variability
        A row for each window, with the columns of the `hrv` table in `jaxecg manual formats`. A
        measure that a window is too short or too broken for is NaN.

    Raises
    ------
    JaxEcgError
        If the times do not ascend or are not in seconds, a label is unknown, there is not one for
        each beat, or the window or the spans are not valid.

    References
    ----------
    Task Force of the European Society of Cardiology and the North American Society of Pacing and
    Electrophysiology. Heart rate variability: standards of measurement, physiological
    interpretation and clinical use. Circulation, 1996, 93(5): 1043-1065.

    Examples
    --------
    >>> import numpy as np
    >>> import jaxecg
    >>> rr_s = 0.8 + 0.04 * np.sin(2 * np.pi * 0.1 * 0.8 * np.arange(370))  # 800 ms² at 0.1 Hz
    >>> found = jaxecg.hrv(np.cumsum(rr_s))
    >>> print(found["sdnn_ms"].round(), found["lf_ms2"].round(-2), found["hf_ms2"].round(-2))
    [28.] [800.] [0.]
    """
    stage = Hrv(window_s, time_scale)
    times = _checked_times(times_s, time_scale)
    rows, rr_ms = Ragged([len(times)]), 1000 * np.diff(times, prepend=np.nan)
    label = np.full(len(times), N) if labels is None else _classes(labels, len(times))
    confidence = _confidence(label_confidence, len(times))
    unusable = _spans("unusable_s", unusable_s)
    unusable[:, 1] = np.maximum(unusable[:, 1] - _HALF_A_SAMPLE_S / time_scale, unusable[:, 0])
    is_unread = (label == Q) & np.isnan(confidence)
    rr_ms[_touches(times, np.concatenate([_spans("exclude_s", exclude_s), unusable]))] = np.nan
    rr_ms[1:][is_unread[1:] | is_unread[:-1]] = np.nan
    fibrillation = _touches(times, _spans("fibrillation_s", fibrillation_s), times)
    is_nn = normal_to_normal(rows, rr_ms, label, confidence, fibrillation, time_scale)
    if labels is None:
        is_nn = sinus_cycles(rows.running_means, rr_ms, is_nn, _LONGEST_UNLABELLED)
        is_nn &= on_time(rows, np.where(is_nn, rr_ms, np.nan))
    intervals = Intervals(rows, times, rr_ms, is_nn, np.array([_duration(times, duration_s)]))
    work = execute([stage], [], ONE_SHAPE, given={"rhythm": RhythmFindings(intervals)})
    windows, whole = (work.findings[stage.name][table].columns for table in ("hrv", "records"))
    return Variability(windows, **{name: x.item() for name, x in whole.items()})


def _numbers(name: str, values: ArrayLike) -> Float[np.ndarray, "..."]:
    try:
        if np.asarray(values).dtype.kind in "mMc":
            raise TypeError(f"they are of the type {np.asarray(values).dtype}")
        return np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise JaxEcgError(f"{name} must be real numbers: {error}") from error


def _checked_times(times_s: ArrayLike, time_scale: float) -> PerBeat:
    times = _numbers("times_s", times_s)
    if times.ndim != 1 or not np.isfinite(times).all():
        raise JaxEcgError("times_s is a list of finite times, one for each beat of one record")
    rr_s = times[1:] - times[:-1]
    if (rr_s <= 0).any():
        raise JaxEcgError(
            "times_s must ascend without repeats; if these are RR intervals, pass their "
            "cumulative sum in seconds"
        )
    if len(times) and not 0 <= times[0] <= times[-1] <= _LATEST_S:
        raise JaxEcgError(
            f"times_s runs from {times[0]:g} to {times[-1]:g}; count in seconds from the "
            "record's start"
        )
    shortest, longest = _PLAUSIBLE_RR_S
    plausible = np.count_nonzero((rr_s >= shortest / time_scale) & (rr_s <= longest / time_scale))
    # Counting is far quicker than a median, and mostly settles it.
    if len(rr_s) < 2 or 2 * plausible > len(rr_s):
        return times
    if not shortest <= (usual := np.median(rr_s)) * time_scale <= longest:
        raise JaxEcgError(
            f"the median interval in times_s is {usual:g}, which is no heart's in seconds; divide "
            "samples by the sampling rate and milliseconds by 1000, or for an animal pass "
            "time_scale"
        )
    return times


def _classes(labels: ArrayLike, count: int) -> Int[np.ndarray, " beats"]:
    symbols = np.asarray(list(labels) if isinstance(labels, str) else labels, str)
    if symbols.shape != (count,):
        raise JaxEcgError(one_each(symbols.size, "label", count, "beat"))
    return classes_of(symbols)


def _confidence(given: ArrayLike | None, count: int) -> PerBeat:
    confidence = np.ones(count) if given is None else _numbers("label_confidence", given)
    if confidence.shape != (count,):
        raise JaxEcgError(one_each(confidence.size, "label confidence", count, "beat"))
    return confidence


def _duration(times: PerBeat, given: float | None) -> float:
    last = times.max(initial=0)
    if given is not None and not last <= positive("duration_s", given) <= _LATEST_S:
        raise JaxEcgError(
            f"duration_s is {given:g}, and the last beat is at {last:g} s; give the length of "
            "the record in seconds"
        )
    return last if given is None else given


def _spans(name: str, given: ArrayLike | None) -> Float[np.ndarray, "spans 2"]:
    spans = _numbers(name, [] if given is None else given)
    spans = spans.reshape(-1, 2) if spans.shape in ((0,), (2,)) else spans
    if spans.ndim != 2 or spans.shape[1] != 2 or not (spans[:, 0] <= spans[:, 1]).all():
        raise JaxEcgError(
            f"{name} is a list of (start, stop) in seconds, each stop after its start"
        )
    return spans.copy()


def _touches(
    stop_s: PerBeat, spans: Float[np.ndarray, "spans 2"], start_s: PerBeat | None = None
) -> Bool[np.ndarray, " beats"]:
    """Whether each stretch reaches into a span. By default it starts where the last one stops."""
    if not len(spans):
        return np.zeros(len(stop_s), bool)
    start_s = np.append(-np.inf, stop_s)[:-1] if start_s is None else start_s
    begun = np.sort(spans[:, 0]).searchsorted(stop_s, "right")
    return begun > np.sort(spans[:, 1]).searchsorted(start_s)
