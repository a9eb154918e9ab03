"""What a run did."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Summary:
    """What one call of `run` or `pack` did.

    Attributes
    ----------
    done : int
        The records that were analysed or packed, those without usable ECG included.
    no_ecg : int
        How many of them have no usable ECG.
    skipped : int
        The records that an earlier call had finished, and whose inputs are unchanged.
    failed : dict of str to str
        The message for each record that could not be processed, by its id.
    beats : int
        The beats that were found.
    hours : float
        The duration of the records that were done, in hours.
    seconds : float
        The time that the call took, in seconds.
    timings : dict
        Where the time of `run` went, with the keys in `jaxecg manual scale`. It is empty if nothing
        was analysed.
    warnings : dict of str to str
        By id: what is doubtful about a record that was done, such as a bad checksum; or that the
        input of an earlier call's record is gone or cannot be read.
    passed_over : dict of str to int
        How many files of each kind were not taken for recordings. `jaxecg info` lists them.
    removed : int
        The records that were taken out, since their file no longer holds them or they were pruned.

    Examples
    --------
    >>> import jaxecg
    >>> summary = jaxecg.run("jaxecg-demo/data/synthetic01", "one-record")  # after `jaxecg demo`
    >>> print(summary.done, summary.skipped, summary.failed)
    1 0 {}
    """

    done: int = 0
    no_ecg: int = 0
    skipped: int = 0
    failed: dict[str, str] = field(default_factory=dict)
    beats: int = 0
    hours: float = 0.0
    seconds: float = 0.0
    timings: dict[str, Any] = field(default_factory=dict)
    warnings: dict[str, str] = field(default_factory=dict)
    passed_over: dict[str, int] = field(default_factory=dict)
    removed: int = 0


def add_to(total: Summary, part: Summary) -> None:
    total.done += part.done
    total.no_ecg += part.no_ecg
    total.failed |= part.failed
    total.warnings |= part.warnings
    total.beats += part.beats
    total.hours += part.hours
