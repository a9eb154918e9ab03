"""From bytes to lines, and from cells to numbers."""

import codecs
import re
import unicodedata
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip
_TIDY = str.maketrans(
    dict.fromkeys("\u2212\u2013\u2010\u2011", "-")
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\x00\x1a", "")
)
_NUMBER = re.compile(
    r"\(?[-+]? ?(\d[\d.,]*|\d{1,3}([ ']\d{3})+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?[-)]?"
)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_MISSING = re.compile(r"|-+|\?|\.|[-+]?(nan|inf(inity)?)|n/?a|null|none|#.*|<na>", re.IGNORECASE)
CLOCK = re.compile(
    r"\[?(?P<date>[^:]*?)[ T_]*(?<![\d:])(?:(?P<h>\d{1,4}):)?(?P<m>\d{1,4}):(?P<s>\d\d?)"
    r"(?:[.,:](?P<fraction>\d+))? ?(?P<half>[ap])?(?:\.?m\.?)? ?"
    r"(?:z|utc|gmt)? ?(?P<zone>[-+]\d\d(?::?\d\d)?)?(?P<date_after> [^:]*?)?\]?",
    re.IGNORECASE,
)


def _decoded(raw: bytes) -> str:
    for mark, encoding in _BOMS:
        if raw.startswith(mark):
            return raw.decode(encoding, "replace")
    even, odd = raw[:4096:2], raw[1:4096:2]
    for zeros, encoding in ((odd, "utf-16-le"), (even, "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros):
            return raw.decode(encoding, "replace")
    # Not final: the start of a file may end inside a character.
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(raw)
    invalid = text.count("\ufffd")
    if not invalid or 2 * invalid <= len(text) - len(text.encode("ascii", "ignore")):
        return text
    # Digits are the same in every code page, and the micro sign in the common ones.
    return raw.decode("cp1252", "replace")


def lines_of(raw: bytes) -> list[str]:
    text = _decoded(raw)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
    return re.split(r"\r*\n|\r", text.translate(_TIDY))


def bare(cell: str) -> str:
    """Without the spaces and quotes around it, or the `=` with which spreadsheets guard text."""
    return cell.strip(" \t\"'=")


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def is_number(cell: str) -> bool:
    return len(cell) < 64 and bool(_NUMBER.fullmatch(cell))


def is_clock(cell: str) -> bool:
    return ":" in cell and len(cell) < 64 and bool(CLOCK.fullmatch(cell))


def _grouping_mark(cells: Sequence[str]) -> str:
    """The thousands separator of a column, or nothing."""
    sample = [cell for cell in cells[:: max(len(cells) // 5000, 1)] if is_number(cell)]
    for cell in sample:
        if "." in cell and "," in cell:
            return min(".,", key=cell.rindex)
    for mark, grouped in _GROUPED.items():
        marked = [cell for cell in sample if mark in cell]
        # 952 beside 1,004. Decimals with three places never stand beside many whole numbers.
        if marked and all(map(grouped.fullmatch, marked)):
            many = any(cell.count(mark) > 1 for cell in marked)
            if many or (len(marked) < len(sample) and _short(set(sample) - set(marked))):
                return mark
    return ""


def _short(cells: set[str]) -> bool:
    return all(len(cell.lstrip("-+")) <= 3 for cell in cells)


def numbers(cells: Sequence[str]) -> Float[np.ndarray, " n"]:
    """NaN for a cell that holds no number."""
    grouping = _grouping_mark(cells)
    if not grouping:
        try:
            return np.array(cells, dtype=float)
        except ValueError:
            pass
    table = str.maketrans({",": "."} | dict.fromkeys(grouping + " '()", ""))

    def number(cell: str) -> float:
        try:
            value = float(cell.translate(table).removesuffix("-"))
        except ValueError:
            return np.nan
        return -value if cell[-1] in ")-" else value

    return np.array([number(cell) for cell in cells], dtype=float)
