"""WFDB headers: the files that they name, and a fast reading of the plain ones."""

import re
from pathlib import Path
from typing import NamedTuple

from jaxecg.errors import JaxEcgError

MAX_HEADER_BYTES = 4 << 20

_RECORD = re.compile(r"[-\w]+[ \t]+(\d+)[ \t]+(\d+\.?\d*)[ \t]+(\d+)([ \t]+[\d:./ \t]+)?")
_SIGNAL = re.compile(
    r"(\w[-\w]*\.\w+) +(16|212)(?:x1)?(?:\+(\d+))? +(-?\d+\.?\d*(?:e[-+]?\d+)?)(?:\((-?\d+)\))?"
    r"(?:/(\w+))? +\d+ +(-?\d+) +-?\d+ +-?\d+ +\d+ +([^\t]+)"
)


class SignalLine(NamedTuple):
    file: str
    format: str
    byte_offset: int
    gain: float
    baseline: int
    unit: str
    name: str
    per_frame: int = 1
    skew: int = 0


class Header(NamedTuple):
    fs: float
    #: In frames; None if the header leaves it to the size of the file.
    length: int | None
    signals: list[SignalLine]


def header_lines(path: str) -> list[str]:
    """Without comments, which may name the patient."""
    with Path(path).open("rb") as file:
        raw = file.read(1 << 16)
        if len(raw) == 1 << 16:
            raw += file.read(MAX_HEADER_BYTES)
    if len(raw) > MAX_HEADER_BYTES:
        raise JaxEcgError(
            f"a header has at most {MAX_HEADER_BYTES >> 20} MB; check that this is a WFDB header"
        )
    lines = (line.strip() for line in raw.decode("ascii", "ignore").splitlines())
    kept = [line for line in lines if line and line[0] != "#"]
    if not kept:
        raise JaxEcgError("the header is empty; copy it again")
    return kept


def is_multi_segment(lines: list[str]) -> bool:
    return "/" in lines[0].split(maxsplit=1)[0]


def named_files(lines: list[str]) -> list[str]:
    """The signal files, or the headers of the segments."""
    suffix = ".hea" if is_multi_segment(lines) else ""
    names = dict.fromkeys(line.split(maxsplit=1)[0] for line in lines[1:])
    return [name + suffix for name in names if name != "~"]


def plain_header(lines: list[str]) -> Header | None:
    """A header of formats 16 and 212 with every field in its usual form; else None."""
    record = _RECORD.fullmatch(lines[0])
    if not record or int(record[1]) != len(lines) - 1 or not int(record[3]):
        return None
    signals = []
    for line in lines[1:]:
        found = _SIGNAL.fullmatch(line)
        if not found:
            return None
        file, storage, offset, gain, baseline, unit, zero, name = found.groups()
        signals.append(
            SignalLine(
                file, storage, int(offset or 0), float(gain) or 200.0,
                int(baseline or zero), unit or "mV", name,
            )
        )  # fmt: skip
    return Header(float(record[2]), int(record[3]), signals)


def any_header(path: str) -> Header:
    """A single-segment header as wfdb reads it."""
    import wfdb

    found = wfdb.rdheader(record_name(path))
    if found.n_sig != len(found.file_name or []):
        raise JaxEcgError(
            f"the header declares {found.n_sig} signals and describes "
            f"{len(found.file_name or [])}; copy it again"
        )
    signals = [
        SignalLine(
            found.file_name[k], found.fmt[k], found.byte_offset[k] or 0, found.adc_gain[k],
            found.baseline[k], found.units[k] or "", found.sig_name[k] or "",
            found.samps_per_frame[k] or 1, found.skew[k] or 0,
        )
        for k in range(found.n_sig)
    ]  # fmt: skip
    return Header(float(found.fs), found.sig_len, signals)


def record_name(path: str) -> str:
    """Absolute, so that wfdb cannot take it for an address."""
    return str(Path(path).absolute().with_suffix(""))
