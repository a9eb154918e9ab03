"""From bytes to lines, to cells, and to numbers."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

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
_MISSING = re.compile(
    r"|-+|\?|\.|[-+]?(nan|inf(inity)?)|n/?a|null|none|#.*|<na>|!+|"
    r"(lead|electrode)s?[ _-]?(is |are )?off[.!]*",
    re.IGNORECASE,
)
_OPENS_CELL = re.compile(r'(^|[,;|\s])"(?:[^"]|"")*$')
_CLOSES_CELL = re.compile(r'(?:[^"]|"")*"($|[,;|\s])')
_MOST_LINES_IN_A_CELL = 50
# A spreadsheet's error, such as #N/A or #DIV/0!, is a cell and no comment.
COMMENT = re.compile(r"\s*(#(?!N/?[AV]\b|[A-Z/0]+[!?])|%|//)")
CLOCK = re.compile(
    r"\[?(?P<date>(?:[^:;|,\t]|, )*?)[ T_]*"
    r"(?<![\d:])(?:(?P<h>\d{1,4}):)?(?P<m>\d{1,4}):(?P<s>\d\d?)"
    r"(?:[.,:](?P<fraction>\d+))? ?(?P<half>[ap])?(?:\.?m\.?)? ?"
    r"(?:z|utc|gmt)? ?(?P<zone>[-+]\d\d(?::?\d\d)?)?(?P<date_after> [^:;|\t]*?)?\]?",
    re.IGNORECASE,
)


def decoded(raw: bytes) -> str:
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


def is_text(start: bytes) -> bool:
    text = decoded(start[:4096])
    return (
        sum(not (c.isprintable() or c.isspace()) or c == "\ufffd" for c in text)
        <= 0.02 * len(text) + 1
    )


def lines_of(raw: bytes) -> list[str]:
    text = decoded(raw)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
    text = text.translate(_TIDY)
    lines = re.split(r"\n|\r(?:(?<!\r\r)\r*\n)?", text)
    if " -> " in text:
        lines = [_without_arrow(line) for line in lines]
    return _with_cells_rejoined(lines) if '"' in text else lines


def _without_arrow(line: str) -> str:
    """The line without a serial monitor's arrow.

    A serial monitor puts its time and an arrow before whatever the device has sent.
    """
    time, arrow, sent = line.partition(" -> ")
    if not (arrow and is_clock(time.strip())):
        return line
    return "\t".join(
        [time, *re.split(r"\s*[,;\t]\s*|\s+", re.sub(r"[^\W\d]\w{0,99}: ?", "", sent.strip()))]
    )


def _with_cells_rejoined(lines: list[str]) -> list[str]:
    """The lines with each quoted cell on one line.

    A quoted cell may hold line breaks. Comments take its further lines' place, and numbers.
    """
    odd = [k for k, line in enumerate(lines) if line.count('"') % 2]
    done = -1
    for first, last in pairwise(odd):
        is_one_cell = _OPENS_CELL.search(lines[first]) and _CLOSES_CELL.match(lines[last])
        if first > done and last - first < _MOST_LINES_IN_A_CELL and is_one_cell:
            lines[first : last + 1] = [" ".join(lines[first : last + 1]), *["#"] * (last - first)]
            done = last
    return lines


def bare(cell: str) -> str:
    """The cell without spaces and quotes, or the `=` with which spreadsheets guard text."""
    return cell.strip(" \t\"'=")


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def is_number(cell: str) -> bool:
    return len(cell) < 64 and bool(_NUMBER.fullmatch(cell))


def is_clock(cell: str) -> bool:
    return ":" in cell and len(cell) < 64 and bool(CLOCK.fullmatch(cell))


def split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    between = None if separator == " " else separator
    for line in lines:
        if not separator:
            cells = [line.strip(" \t;,")]
        elif '"' in line and len(line) < csv.field_size_limit():
            line = line.strip().replace("\t", " ") if separator == " " else line
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            # A spreadsheet that did not know the separator quotes each line as a whole.
            if len(cells) == 1 and (separator != "," or "." in line or line.count(",") > 1):
                cells = cells[0].split(between)
        else:
            cells = line.split(between)
        yield [bare(cell) for cell in cells]


def is_value(cell: str) -> bool:
    return is_number(cell) or is_clock(cell)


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
    """The number in each cell; NaN for a cell that holds none."""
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
