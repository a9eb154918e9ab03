"""WFDB headers, as header(5) describes them and as published databases write them.

wfdb's own parser takes a rate of 3.6e2 for 3.6, and drops the micro sign of a unit.
"""

import re
from typing import NamedTuple

from jaxecg.errors import JaxEcgError
from jaxecg.io.leads import decoded_label
from jaxecg.io.storage.access import Storage
from jaxecg.io.storage.addresses import split

MAX_HEADER_BYTES = 4 << 20
_DEFAULT_HZ, _DEFAULT_GAIN = 250.0, 200.0

_MOST_DIGITS = 100
_LONG_NUMBER = re.compile(rf"(?<!\d)\d{{{_MOST_DIGITS + 1}}}")
_NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_WHOLE = r"\s+([-+]?\d+)(?:\.0*)?(?!\S)"
_RECORD = re.compile(
    rf"\S+\s+(\d+)(?:\s+({_NUMBER})(?:/{_NUMBER}(?:\({_NUMBER}\))?)?(?:\s+({_NUMBER})(?:\s.*)?)?)?"
)
_SIGNAL = re.compile(
    r"(\S+)\s+(\d+)(?:x(\d+))?(?::(\d+))?(?:\+(\d+))?"
    rf"(?:\s+({_NUMBER})(?:\(({_NUMBER})\))?(?:/(\S*))?"
    rf"(?:{_WHOLE}(?:{_WHOLE}(?:{_WHOLE}(?:{_WHOLE}(?:{_WHOLE})?)?)?)?)?(?:\s+(.*))?)?"
)


class SignalLine(NamedTuple):
    file: str
    format: str
    byte_offset: int
    gain: float
    baseline: float
    unit: str
    name: str
    per_frame: int
    skew: int
    first_value: int
    #: 0 if there is none, since many writers put that in its place.
    checksum: int


class RecordLine(NamedTuple):
    signals: int
    fs: float
    #: In frames; None if the header leaves it to the size of the file.
    length: int | None


def header_lines(path: str, storage: Storage) -> list[str]:
    """The lines of a header without its comments, which may name the patient."""
    return lines_and_comments(path, storage)[0]


def lines_and_comments(path: str, storage: Storage) -> tuple[list[str], list[bytes]]:
    with storage.content(path, sniff=False).open() as file:
        raw = file.read(1 << 16)
        if len(raw) == 1 << 16:
            raw += file.read(MAX_HEADER_BYTES)
    if len(raw) > MAX_HEADER_BYTES:
        raise JaxEcgError(
            f"a header has at most {MAX_HEADER_BYTES >> 20} MB; check that this is a WFDB header"
        )
    lines = [line.strip(b" \t\0\x1a") for line in raw.removeprefix(b"\xef\xbb\xbf").splitlines()]
    kept = [text for line in lines if line[:1] != b"#" and (text := decoded_label(line))]
    if not kept:
        raise JaxEcgError("the header is empty; copy it again")
    if max(map(len, kept)) > _MOST_DIGITS and any(map(_LONG_NUMBER.search, kept)):
        raise JaxEcgError(f"a number in a header has at most {_MOST_DIGITS} digits; correct it")
    return kept, [line for line in lines if line[:1] == b"#"]


def is_multi_segment(lines: list[str]) -> bool:
    """Whether the header is that of a multi-segment record.

    A name such as `part/100` may also be a record's folder and number.
    """
    name = lines[0].split(maxsplit=1)[0]
    is_counted = "/" in name and name.rpartition("/")[2].isdecimal()
    return is_counted and all(len(line.split()) == 2 and "." not in line for line in lines[1:2])


def named_files(lines: list[str]) -> list[str]:
    """The signal files, or the headers of the segments, as the header spells them."""
    suffix = ".hea" if is_multi_segment(lines) else ""
    names = dict.fromkeys(line.split(maxsplit=1)[0] for line in lines[1:])
    return [name + suffix for name in names if name != "~"]


def beside(path: str, name: str, storage: Storage) -> str:
    """The address of a file that a header names. It never lies above the header's folder.

    Some headers still name the folder in which they were written.
    """
    folder = split(path)[0]
    if "/" not in name and "\\" not in name:
        return folder + name
    steps = re.split(r"[/\\]", name)
    is_below = all(step.strip(".") for step in steps) and ":" not in name
    if is_below and storage.kind(folder + "/".join(steps)) == "file":
        return folder + "/".join(steps)
    return folder + steps[-1]


def _float(text: str | None) -> float:
    return float(text.replace(",", ".")) if text else 0.0


def record_line(lines: list[str]) -> RecordLine:
    match = _RECORD.fullmatch(lines[0])
    length = _float(match[3]) if match else 0.0
    if not match or length < 0 or not length.is_integer():
        raise JaxEcgError(
            "its first line is not that of a WFDB header; correct it, or copy it again"
        )
    return RecordLine(int(match[1]), _float(match[2]) or _DEFAULT_HZ, int(length) or None)


def signal_lines(lines: list[str]) -> list[SignalLine]:
    signals = []
    for number, line in enumerate(lines[1:], 1):
        if not (match := _SIGNAL.fullmatch(line)):
            raise JaxEcgError(f"the line of signal {number} cannot be read; correct the header")
        file, storage, per_frame, skew, offset, gain, baseline, unit, *rest = match.groups("")
        _, zero, first_value, checksum, _, name = rest
        signals.append(
            SignalLine(
                file, storage, int(offset or 0), _float(gain) or _DEFAULT_GAIN,
                _float(baseline or zero), unit or "mV", name, int(per_frame or 1) or 1,
                int(skew or 0), int(first_value or zero or 0), int(checksum or 0),
            )
        )  # fmt: skip
    return signals
