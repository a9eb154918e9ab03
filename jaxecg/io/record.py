"""A recording as every reader gives it: channels in their stored form, read piece by piece."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Shaped

from jaxecg.errors import JaxEcgError, UnavailableError
from jaxecg.io.metadata import Event, Metadata
from jaxecg.words import counted, noun_for

MAX_LEADS = 512
MAX_SAMPLES = 1 << 36
MAX_STORED_RATE_HZ = 1e6
#: Text in a shard is as wide as its longest, so one long name would swell all its rows.
_LONGEST_LABEL = 1000
#: Between the warnings of one record, in a shard and in `records`.
BETWEEN_WARNINGS = "; "
#: Samples that are read at a time.
PIECE = 1 << 20


class Channel(NamedTuple):
    """One channel of a recording. The physical value is (stored - baseline) / gain."""

    name: str
    unit: str
    fs: float
    length: int
    dtype: np.dtype
    #: The stored samples from `start` to `stop`.
    read: Callable[[int, int], Shaped[np.ndarray, " n"]]
    gain: float = 1.0
    baseline: float = 0.0
    #: The stored integer that marks a gap. Floats use NaN.
    invalid: int | None = None

    def physical(
        self, start: int = 0, stop: int | None = None, out: Float[np.ndarray, " n"] | None = None
    ) -> Float[np.ndarray, " n"]:
        stop = self.length if stop is None else stop
        values = np.empty(stop - start) if out is None else out
        for begin, end in pieces(start, stop):
            stored, part = self.read(begin, end), values[begin - start : end - start]
            np.subtract(stored, self.baseline, part, dtype=np.float64)
            part /= self.gain
            if self.invalid is not None:
                part[stored == self.invalid] = np.nan
        return values


class Recording(NamedTuple):
    channels: list[Channel]
    #: In this format, a voltage channel is an ECG unless its name says otherwise.
    presumed_ecg: bool = False
    #: What is doubtful about it, though it can be analysed.
    warnings: tuple[str, ...] = ()
    #: More of them, from the checksums of the channels that were read. It reads the rest of those.
    verify: Callable[[], list[str]] = list
    #: These work out what else the file says, when it is wanted. Events may take all its bytes.
    metadata: Callable[[], Metadata] = Metadata
    events: Callable[[], Sequence[Event]] = tuple

    def stated(self, identifiers: bool, with_events: bool = True) -> Metadata:
        """The file's metadata. What cannot be understood in it never fails a record."""
        metadata = Metadata()
        try:
            metadata = self.metadata().with_age()
            metadata = (
                metadata._replace(events=self.events() or metadata.events)
                if with_events
                else metadata
            )
        except Exception as error:
            if isinstance(error, UnavailableError) or getattr(error, "errno", None):
                raise
            # The error's own words might name the patient.
            metadata = metadata._replace(
                message=f"its metadata is damaged ({type(error).__name__})"
            )
        return metadata if identifiers else metadata.without_identifiers()

    def all_warnings(self) -> list[str]:
        return list(dict.fromkeys([*self.warnings, *self.verify()]))


def pieces(start: int, stop: int) -> Iterator[tuple[int, int]]:
    for begin in range(start, stop, PIECE):
        yield begin, min(begin + PIECE, stop)


def in_memory(name: str, unit: str, fs: float, values: Shaped[np.ndarray, " n"]) -> Channel:
    return Channel(name, unit, fs, len(values), values.dtype, lambda a, b: values[a:b])


def check_lead_count(count: int) -> None:
    if not 0 <= count <= MAX_LEADS:
        raise JaxEcgError(
            f"it declares {count} channels, and at most {MAX_LEADS} are read; if the header is "
            "right, split the file"
        )


def missing_end(held: int, declared: int, what: str, file: str = "the file") -> tuple[str, ...]:
    """The warning for a file that was cut short. With half of it missing, it is refused."""
    things = noun_for(declared, what)
    cause = f"the header declares {declared} {things}, but {file} holds only {held}"
    if held < declared and 2 * held <= declared:
        raise JaxEcgError(f"{cause}: it is truncated or the header is wrong; copy it again")
    return (f"its end is missing: {cause}",) if held < declared else ()


def check_channel(channel: Channel) -> None:
    name, unit, fs, length, _, _, gain, baseline, _ = channel
    if not 0 < fs <= MAX_STORED_RATE_HZ:
        problem = f"a sampling rate of {fs:g} Hz"
    elif not 0 <= length <= MAX_SAMPLES:
        problem = counted(length, "sample")
    elif max(len(name), len(unit)) > _LONGEST_LABEL:
        name, problem = name[:40], f"a name or unit of more than {_LONGEST_LABEL:,} characters"
    elif not (gain and math.isfinite(gain) and math.isfinite(baseline)):
        problem = f"a gain of {gain:g} and a baseline of {baseline:g}"
    else:
        return
    raise JaxEcgError(f"channel {name!r} declares {problem}, which cannot be; correct the header")


def agreed_rate(stated: float | None, given: float | None) -> float:
    """The rate of a file that may state one, when the user may have given one."""
    if stated is None:
        if given is None:
            raise JaxEcgError("it states no sampling rate; give one in hertz with --fs (or fs=)")
        return given
    if given is not None and abs(given - stated) > 0.005 * stated:
        raise JaxEcgError(
            f"its sampling rate is {stated:g} Hz, but --fs says {given:g} Hz; leave out --fs, or "
            "correct the file"
        )
    return stated
