"""What a run did."""

from dataclasses import dataclass, field


@dataclass
class Summary:
    """Counts are of this call; records that an earlier one finished are only `skipped`."""

    #: Records that were analysed or packed, those without usable ECG included.
    done: int = 0
    no_ecg: int = 0
    skipped: int = 0
    #: The message for each record that could not be processed, by id.
    failed: dict[str, str] = field(default_factory=dict)
    beats: int = 0
    #: The duration of the records that were done.
    hours: float = 0.0
    #: The time that the call took.
    seconds: float = 0.0


def add_to(total: Summary, part: Summary) -> None:
    total.done += part.done
    total.no_ecg += part.no_ecg
    total.failed |= part.failed
    total.beats += part.beats
    total.hours += part.hours
