"""Users' arrays as waveforms."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
from jaxtyping import Shaped
from numpy.typing import ArrayLike

from jaxecg.engine.tiling import Waveform, codes_of
from jaxecg.errors import JaxEcgError
from jaxecg.io.record import MAX_LEADS
from jaxecg.slots import LARGEST_SAMPLE, samples_per_slot
from jaxecg.words import one_each

# Up to this many times the signal's own range, float32 holds an offset without harm.
_HARMLESS_OFFSET = 64

Result = TypeVar("Result")


def as_samples(signal: ArrayLike) -> Shaped[np.ndarray, "samples ..."]:
    """A numeric array of (samples,) or (samples, leads). Masked and missing values become NaN."""
    x: Any = signal
    if type(x) is not np.ndarray or x.dtype.kind not in "iuf":
        x = as_numbers(x)
    if x.ndim == 2 and x.shape[1] == 1:
        return x[:, 0]
    if x.ndim != 1 and (x.ndim != 2 or not 0 < x.shape[1] <= MAX_LEADS or 0 < len(x) < x.shape[1]):
        raise JaxEcgError(
            f"a signal has the shape (samples,) or (samples, leads) with at most {MAX_LEADS} "
            f"leads, not {x.shape}; transpose it, or use the batch function for several records"
        )
    return x


def as_numbers(signal: Any) -> np.ndarray:
    try:
        if isinstance(signal, np.ma.MaskedArray):
            return np.ma.filled(signal.astype(float), np.nan)
        x = np.asarray(signal)
        if x.dtype.kind in "OV" and hasattr(signal, "to_numpy"):
            return signal.to_numpy(dtype=float, na_value=np.nan)
        if x.dtype.kind in "OV":
            return x.astype(float)
    except (TypeError, ValueError) as error:
        raise JaxEcgError(f"a signal is an array of real numbers: {error}") from error
    if x.dtype.kind not in "iuf":
        raise JaxEcgError(f"a signal is an array of real numbers, not of {x.dtype}; convert it")
    return x


def offset_of(x: Shaped[np.ndarray, " samples"]) -> float:
    """What to subtract so that float32 keeps the detail. Three probes outvote one artefact."""
    n = len(x)
    if not n:
        return 0.0
    low, middle, high = sorted((x.item(n // 5), x.item(n // 2), x.item(n - 1 - n // 7)))
    if abs(middle) < _HARMLESS_OFFSET * (high - low) < LARGEST_SAMPLE:
        return 0.0
    if abs(low) + abs(middle) + abs(high) < LARGEST_SAMPLE:
        return float(middle)
    probes = x[:: max(n // 1000, 1)].astype(float)
    probes = probes[np.abs(probes) < LARGEST_SAMPLE]
    return float(np.median(probes)) if len(probes) else 0.0


def waveform_of(x: Shaped[np.ndarray, "samples ..."], per_slot: int) -> Waveform:
    offsets = [offset_of(x)] if x.ndim == 1 else [offset_of(lead) for lead in x.T]
    leads = len(offsets)
    codes = None if x.dtype.kind == "f" else codes_of(x.dtype, [1] * leads, offsets, [None] * leads)
    return Waveform(x, len(x), leads, per_slot, np.array(offsets) if any(offsets) else None, codes)


def as_waveform(signal: ArrayLike, fs: float, time_scale: float = 1.0) -> Waveform:
    return waveform_of(as_samples(signal), samples_per_slot(fs, time_scale))


def for_each_record(
    convert: Callable[[Any, Any], Result], signals: Iterable[ArrayLike], fs: float | Sequence[float]
) -> list[Result]:
    """Convert each record with its rate; an error says which one it was."""
    if hasattr(signals, "__array__") and not isinstance(signals, np.ndarray):
        signals = np.asarray(signals)
    if not isinstance(signals, Iterable) or isinstance(signals, str):
        raise JaxEcgError("signals is a list of records, or an array of (records, samples)")
    records = list(signals)
    rates = np.asarray(fs).tolist() if np.ndim(fs) else [fs] * len(records)
    if len(rates) != len(records):
        raise JaxEcgError(one_each(len(rates), "rate", len(records), "record"))
    converted: list[Result] = []
    try:
        converted.extend(map(convert, records, rates))
    except JaxEcgError as error:
        single = np.isscalar(records[len(converted)])
        cause = "it is one number; pass one signal as [signal]" if single else error
        raise JaxEcgError(f"record {len(converted)}: {cause}") from error
    return converted
