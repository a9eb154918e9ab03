"""WFDB annotation files, as annot(5) describes them.

wfdb's own reader never returns from a file that begins with a `##` comment.
"""

import re
import struct
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from jaxecg.errors import JaxEcgError
from jaxecg.io.readers.wfdb.header import header_lines, record_line
from jaxecg.io.storage.access import Storage

#: The symbol of each code. A file may define its own.
_SYMBOLS = ' NLRaVFJASEj/Q~ | sT*D"=pB^t+u?![]en@xf()r'
#: From `_SKIP` on, a code is no annotation. Those two are followed by words that are not codes.
_NOTE, _SKIP, _NUM, _AUX = 22, 59, 60, 63
_END = b"\0\0"
_RESOLUTION = re.compile(r"## time resolution: (\d+(?:\.\d*)?(?:[eE][-+]?\d+)?)")
_DEFINITION = re.compile(r"(\d\d?) (\S+)")


class Annotations(NamedTuple):
    sample: Int[np.ndarray, " n"]
    symbol: np.ndarray
    note: list[str]
    #: The rate of `sample` in Hz, if the file states it.
    fs: float | None


def parse_annotations(content: bytes) -> Annotations:
    if len(content) % 2 or any(content[-2:]):
        raise JaxEcgError("its end is missing")
    words = np.frombuffer(content, "<u2").astype(np.int64)
    is_code, skips, texts = _payloads(words, content)
    code = words >> 10
    steps = np.where(is_code & (code < _SKIP), words & 1023, 0)
    steps[list(skips)] = list(skips.values())
    places = np.flatnonzero(is_code & (code < _SKIP))
    sample, code, note = np.cumsum(steps)[places], code[places], [""] * len(places)
    for owner, text in zip(places.searchsorted(list(texts)) - 1, texts.values(), strict=True):
        if owner >= 0:
            note[owner] = text
    # Notes at time 0 describe the file, and not the signal.
    is_about_file = (sample == 0) & (code == _NOTE)
    symbols, fs = _definitions([note[k] for k in np.flatnonzero(is_about_file)])
    kept = np.flatnonzero(~is_about_file & (code > 0))
    return Annotations(sample[kept], np.array(symbols)[code[kept]], [note[k] for k in kept], fs)


def encode_annotations(
    sample: Int[np.ndarray, " n"],
    symbol: Sequence[str],
    fs: float,
    note: Sequence[str] = (),
    num: Int[np.ndarray, " n"] | None = None,
) -> bytes:
    """The file with these annotations, which are in order. wfdb's writer is far slower."""
    if not len(sample):
        return _END
    symbols, kind = np.unique(np.asarray(symbol, str), return_inverse=True)
    code = np.array([_SYMBOLS.index(symbol) for symbol in symbols.tolist()])[kind]
    step: np.ndarray = np.diff(sample.astype(np.int64), prepend=0)
    if step.min() < 0 or step.max() >= 1 << 31:
        raise JaxEcgError("its annotations are out of order or too far apart; export them as CSV")
    is_far, num = step > 1023, np.zeros_like(step) if num is None else num
    # Each annotation has five words, of which a near one with the last `num` needs only its own.
    words = np.stack(
        np.broadcast_arrays(
            _SKIP << 10, step >> 16, step & 65535, code << 10 | step * ~is_far, _NUM << 10 | num
        ),
        axis=1,
    )
    is_kept = np.stack([*[is_far] * 3, np.ones_like(is_far), np.diff(num, prepend=0) != 0], axis=1)
    body, ends = words[is_kept].astype("<u2").tobytes(), 2 * is_kept.sum(axis=1).cumsum()
    noted = [k for k, text in enumerate(note) if text]
    cuts = pairwise([0, *ends[noted].tolist(), len(body)])
    notes = [*(_aux(note[k]) for k in noted), _END]
    rate = _aux(f"## time resolution: {np.format_float_positional(fs, trim='-')}")
    # As WFDB does, a step back and an empty annotation end the notes about the file.
    head = struct.pack("<H", _NOTE << 10) + rate + struct.pack("<HiH", _SKIP << 10, -1, 1)
    return head + b"".join(body[a:b] + text for (a, b), text in zip(cuts, notes, strict=True))


def _aux(note: str) -> bytes:
    text = note.encode("latin-1")
    return struct.pack("<H", _AUX << 10 | len(text)) + text + bytes(len(text) % 2)


def frame_rate(record: str) -> float | None:
    """The frame rate in a record's header, if it has one.

    Annotations that state no rate count the frames of their record, if that has a header.
    """
    try:
        return record_line(header_lines(f"{record}.hea", Storage())).fs
    except (OSError, JaxEcgError):
        return None


def _payloads(
    words: Int[np.ndarray, " words"], content: bytes
) -> tuple[Bool[np.ndarray, " words"], dict[int, int], dict[int, str]]:
    """Which words are codes; and by the place of theirs, the long steps and the notes."""
    is_code, skips, texts = np.ones(len(words), bool), {}, {}
    for at in np.flatnonzero(np.isin(words >> 10, (_SKIP, _AUX))).tolist():
        if not is_code[at]:
            continue
        is_skip = words[at] >> 10 == _SKIP
        size = 4 if is_skip else int(words[at] & 255)
        if len(payload := content[2 * at + 2 : 2 * at + 2 + size]) < size:
            raise JaxEcgError("its end is missing")
        is_code[at + 1 : at + 1 + (size + 1) // 2] = False
        if is_skip:
            skips[at] = int.from_bytes(payload[2:] + payload[:2], "little", signed=True)
        else:
            texts[at] = payload.decode("latin-1")
    return is_code, skips, texts


def _definitions(notes: list[str]) -> tuple[list[str], float | None]:
    symbols, fs, are_types = list(_SYMBOLS.ljust(100)), None, False
    for note in notes:
        if note.startswith("## "):
            are_types = note.startswith("## annotation type definitions")
        if match := _RESOLUTION.match(note):
            fs = fs or float(match[1])
        elif are_types and (match := _DEFINITION.match(note)):
            symbols[int(match[1])] = match[2]
    return symbols, fs
