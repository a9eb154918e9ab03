"""`detect`, `detect_batch` and `assess`."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jaxecg.engine.arrays import as_waveform, for_each_record
from jaxecg.engine.execution import execute
from jaxecg.engine.options import Options, for_one
from jaxecg.engine.signals import Signal
from jaxecg.engine.threads import in_groups
from jaxecg.methods.choice import MethodLike
from jaxecg.stages.detect import Detect
from jaxecg.stages.detect.beats import FASTER_THAN_HUMAN, unusable_spans

Positions = Int[np.ndarray, " beats"]


@dataclass(frozen=True, eq=False)
class Assessment:
    """The beats of a record, and how far they can be trusted. `assess` returns it.

    Attributes
    ----------
    r : int64 array, (beats,)
        The sample index of each beat, ascending.
    confidence : float32 array, (beats,)
        The probability that each is a beat. NaN for the published methods, which give none.
    status : str
        "ok", or "no_ecg" if next to nothing of the signal is usable. Then there are no beats.
    usable_share : float
        The share of the signal that is usable, from 0 to 1.
    unusable : int64 array, (spans, 2)
        The first sample of each span that is missing, held or too noisy, and the first after it.
    precise_s : float64 array, (beats,)
        The time of each beat in seconds, to a fraction of a sample. Take RR intervals from these.
    message : str
        Why there are no beats, and what may help. It is empty if the status is "ok".

    Examples
    --------
    >>> import numpy as np
    >>> import jaxecg
    >>> found = jaxecg.assess(np.zeros(3600), 360)
    >>> print(found.status, found.r, found.usable_share, found.unusable.tolist())
    no_ecg [] 0.0 [[0, 3600]]
    """

    r: Positions
    confidence: Float[np.ndarray, " beats"]
    status: str
    usable_share: float
    unusable: Int[np.ndarray, "spans 2"]
    precise_s: Float[np.ndarray, " beats"] = field(default_factory=lambda: np.empty(0))
    message: str = ""


def detect(
    signal: ArrayLike, fs: float, method: MethodLike = "fusion", *, time_scale: float = 1.0
) -> Positions:
    """Find the beats of one record.

    Parameters
    ----------
    signal : array_like, (samples,) or (samples, leads)
        The ECG, in any unit, offset and polarity. NaN and infinities are gaps. Several leads give
        one list of beats.
    fs : float
        The sampling rate, in Hz: from 50 to 32,000, times `time_scale`.
    method : str or a result of `jaxecg.method`, default "fusion"
        The detector: "fusion", or "dwt", "teager", "mexhat", "morph" or "kmeans". With ":paper"
        after its name, one of those five runs as its paper prints it.
    time_scale : float, default 1.0
        How many times faster than a human's the heart is; 6 suits a mouse.

    Returns
    -------
    int64 array, (beats,)
        The sample index of each R peak, ascending. It is empty if there is no usable ECG, and if
        the heart is too fast for `time_scale`, which also gives a warning.

    Raises
    ------
    JaxEcgError
        If the signal is no array of real numbers of such a shape, the rate or the time scale is
        out of range, or the method is unknown.

    See Also
    --------
    detect_batch : The same for many records, several times as fast as a loop.
    assess : The beats with their confidence, and the unusable spans.

    Examples
    --------
    >>> import jaxecg
    >>> record = jaxecg.read("jaxecg-demo/data/synthetic01")  # written by `jaxecg demo`
    >>> r = jaxecg.detect(record.signal, record.fs)
    >>> print(len(r), "beats, the first at", round(r[0] / record.fs, 1), "s")
    155 beats, the first at 0.5 s
    """
    waveform = as_waveform(signal, fs, time_scale)
    (r,), too_fast = _detected([Signal(waveform, fs)], method, for_one(waveform)).peaks()
    warn_if_too_fast(too_fast)
    return r


def detect_batch(
    signals: Iterable[ArrayLike],
    fs: float | Sequence[float],
    method: MethodLike = "fusion",
    *,
    time_scale: float = 1.0,
    workers: int | None = None,
) -> list[Positions]:
    """Find the beats of many records. Each result equals that of `detect`.

    Parameters
    ----------
    signals : list of array_like, or an array of (records, samples) or (records, samples, leads)
        The records. Those of a list may differ in length and in their number of leads.
    fs : float or sequence of float
        The sampling rate in Hz, or one for each record.
    method : str or a result of `jaxecg.method`, default "fusion"
        The detector: "fusion", or "dwt", "teager", "mexhat", "morph" or "kmeans". With ":paper"
        after its name, one of those five runs as its paper prints it.
    time_scale : float, default 1.0
        How many times faster than a human's the heart is; 6 suits a mouse.
    workers : int, optional
        The most cores to use. By default it is all that the process may run on.

    Returns
    -------
    list of int64 arrays
        For each record, the sample indices of its beats.

    Raises
    ------
    JaxEcgError
        As `detect` does, with the number of the record; and if there is not one rate for each.

    Examples
    --------
    >>> import jaxecg
    >>> record = jaxecg.read("jaxecg-demo/data/synthetic01")  # written by `jaxecg demo`
    >>> strips = record.signal[: 3 * 3600, 0].reshape(3, 3600)
    >>> [len(r) for r in jaxecg.detect_batch(strips, record.fs)]
    [8, 8, 8]
    """
    ready = for_each_record(
        lambda x, rate: Signal(as_waveform(x, rate, time_scale), rate), signals, fs
    )
    groups = in_groups(
        lambda part, options: _detected(ready[part], method, options).peaks(), ready, workers
    )
    warn_if_too_fast([group_flags for _, too_fast in groups for group_flags in too_fast])
    return [r for peaks, _ in groups for r in peaks]


def _detected(signals: Sequence[Signal], method: MethodLike, options: Options) -> Any:
    return execute([Detect(method)], signals, options).findings["detect"]


def warn_if_too_fast(too_fast: Sequence[bool]) -> None:
    """Warns of hearts that are too fast.

    No beats would otherwise read as no ECG, though the remedy is one argument.
    """
    if numbers := [number for number, is_too_fast in enumerate(too_fast) if is_too_fast]:
        which = f" in {len(numbers)} of the records, first in record {numbers[0]}"
        text = f"no beats{which if len(too_fast) > 1 else ''}: {FASTER_THAN_HUMAN}"
        warnings.warn(text, stacklevel=3)


def assess(
    signal: ArrayLike, fs: float, method: MethodLike = "fusion", *, time_scale: float = 1.0
) -> Assessment:
    """Find the beats of one record, with their confidence and the spans that are unusable.

    Parameters
    ----------
    signal : array_like, (samples,) or (samples, leads)
        The ECG, in any unit, offset and polarity. NaN and infinities are gaps.
    fs : float
        The sampling rate, in Hz: from 50 to 32,000, times `time_scale`.
    method : str or a result of `jaxecg.method`, default "fusion"
        A detector of `detect`. Only "fusion" gives a confidence, and tells noise from ECG.
    time_scale : float, default 1.0
        How many times faster than a human's the heart is; 6 suits a mouse.

    Returns
    -------
    Assessment
        The beats of `detect`, and the record's quality.

    Raises
    ------
    JaxEcgError
        If the signal is no array of real numbers of such a shape, the rate or the time scale is
        out of range, or the method is unknown.

    Examples
    --------
    >>> import jaxecg
    >>> record = jaxecg.read("jaxecg-demo/data/synthetic01")  # written by `jaxecg demo`
    >>> x = record.signal[:, 0].copy()
    >>> x[7200:10800] = float("nan")
    >>> found = jaxecg.assess(x, record.fs)
    >>> print(found.status, (found.unusable / record.fs).round())
    ok [[20. 30.]]
    """
    waveform = as_waveform(signal, fs, time_scale)
    columns = _detected([Signal(waveform, fs)], method, for_one(waveform)).detected()
    (record_beats,), (spans, _) = (
        columns.records(),
        unusable_spans(columns, [waveform.length], [waveform.per_slot]),
    )
    precise_s = (record_beats.r + record_beats.fraction) / float(fs)
    return Assessment(
        record_beats.r,
        record_beats.confidence,
        record_beats.status,
        record_beats.usable_share,
        spans,
        precise_s,
        record_beats.message,
    )
