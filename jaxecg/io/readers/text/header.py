"""What the lines above a table say: the rate, and the columns' names and units."""

import re
from collections.abc import Sequence

from jaxecg.errors import JaxEcgError
from jaxecg.io.leads import is_ecg, millivolts_per, standard_lead
from jaxecg.io.readers.text.cells import bare, is_number, split
from jaxecg.io.readers.text.timing import SECONDS_PER

_FIGURE = r"(\d+(?:[ ']\d{3})?(?:[.,]\d+)*(?:e[-+]?\d+)?)"
_RATE_KEY = (
    r"sampl\w{0,20}[ _-]*(?:rate|freq)|samples per sec|(?<![a-z])(?:fs|sfreq|srate)(?![a-z])|"
    r"messrate|abtast|chantillonnage|muestreo|campionamento|amostragem"
)
_KEYED_RATE = re.compile(rf"(?:{_RATE_KEY})([^\d]{{0,30}}){_FIGURE}\W*(k?)")
_INTERVAL = re.compile(
    rf"(?:sampl\w*[ _-]*(?:interval|period)|^\W*interval)([^\d]{{0,20}}){_FIGURE}\W*(\w*)"
)
_TIME_A_SAMPLE = re.compile(rf"^\W*(){_FIGURE} ?(\w+) ?(?:/|per) ?sample")
_HERTZ = re.compile(rf"(){_FIGURE}\W*(k?)(?:hz|hertz|sps|samples/s)")
_NO_RATE = re.compile(r"filter|pass|notch|mains|netz|line|band|cut")
#: No unit is looked for in a longer name, since that takes cubic time.
_LONGEST_NAME = 200
_UNIT_IN_NAME = re.compile(r"(.*?)[ _]*(?:[(\[{]([^()\[\]]*)[)\]}]|(?:[ _/]|\bin )+(\w+))")
_LEAD_KEY = re.compile(r"lead|leads|labels?|ableitung|d.rivation|derivaci.n|channels?|kanal")
_UNIT_KEY = re.compile(r"units?|einheit|unit.|unidad")
_PERSON_KEY = re.compile(r"name|patient|subject|birth|geburt|dob\b|naissance|nom\b|nacimiento")
_KEY_COLUMN = re.compile(
    r"(patient|subject|lead|channel)[ _-]?(id|n[or])?|"
    r"fs|sampl(e|ing)[ _]?(rate|freq(uency)?)(_hz)?",
    re.IGNORECASE,
)
_PLAIN_NAME = re.compile(
    r"(e[ck]g|time(stamp)?|t|value|signal|amplitude|voltage|resp|ppg|ml ?i+)[ _]?\d*|",
    re.IGNORECASE,
)


def _figure(text: str) -> float:
    """The number in a header's text.

    A rate under 20 with three decimals has a thousands separator.
    """
    text = re.sub("[ ']", "", text)
    if re.fullmatch(r"1?\d[.,]\d{3}([.,]\d+)?", text):
        text = re.sub("[.,]", "", text, count=1)
    return float(text.replace(",", "."))


def stated_rate(header: Sequence[str]) -> float | None:
    lines = [line[:500].lower() for line in header]
    for pattern in (_KEYED_RATE, _INTERVAL, _TIME_A_SAMPLE, _HERTZ):
        rates = set()
        for line in lines:
            match = pattern.search(line)
            if not match or (pattern is _HERTZ and _NO_RATE.search(line)):
                continue
            between, figure, unit = match.groups()
            if pattern in (_INTERVAL, _TIME_A_SAMPLE):
                unit = unit or re.sub(r"\W", "", between)
                if unit in SECONDS_PER and float(figure.replace(",", ".")):
                    rates.add(1 / (float(figure.replace(",", ".")) * SECONDS_PER[unit]))
            elif unit or "khz" in between:
                rates.add(1000 * float(figure.replace(",", ".")))
            else:
                rates.add(_figure(figure))
        if len(rates) > 1:
            listed = " and ".join(f"{rate:g}" for rate in sorted(rates))
            raise JaxEcgError(f"its header states the rates {listed} Hz; delete the wrong line")
        if rates:
            return rates.pop()
    return None


def _is_unit(text: str) -> bool:
    plain = text.strip("()[] ").lower()
    others = r"h+:mm.*|mm:ss.*|adu|a\.?u\.?|nu|counts?|mmhg|bpm|%|g|-|ohm|samples?|intervals"
    return plain in SECONDS_PER or bool(millivolts_per(plain) or re.fullmatch(others, plain))


def name_and_unit(label: str) -> tuple[str, str]:
    match = _UNIT_IN_NAME.fullmatch(label) if len(label) <= _LONGEST_NAME else None
    if (match and match[2] is not None and not is_ecg(match[2], "")) or (
        match and match[2] and _is_unit(match[2])
    ):
        return match[1], match[2].strip()
    if match and match[3] and _is_unit(match[3]) and (len(match[3]) > 1 or match[3] in "sS"):
        return match[1], match[3]
    return ("", label.strip("()[] ")) if _is_unit(label) and label.lower() != "v" else (label, "")


def _cells(line: str, separator: str, width: int) -> list[str]:
    line = re.sub(r"^\s*(#+|%+|//)\s*(?![;,\t])", "", line[:100_000]).rstrip()
    options = [next(split([line], separator))]
    if separator == " ":
        # Names may hold blanks themselves.
        words = (
            r"""'[^']*'|"[^"]*"|(?:(?:lead|ableitung|elapsed|phone|sensor) )?\S+(?: [(\[]\S*| #)?"""
        )
        options += [re.split(r"\s{2,}|\t", line.strip()), re.findall(words, line, re.IGNORECASE)]
    for cells in options:
        cells = [bare(cell) for cell in cells]
        if not any(cells[width:]) and len(cells) >= width:
            return cells[:width]
    # R leaves out the name of the row numbers, and a trailing separator has none either.
    return options[0] if len(options[0]) == width - 1 else []


def _plain_names(line: str, separator: str, width: int) -> list[str]:
    """The names that can be no person's, from a row that has one such as `patient_id`."""
    cells = _cells(line, separator, width)
    if not any(map(_KEY_COLUMN.fullmatch, cells)) or any(map(is_number, cells)):
        return []
    names = [name_and_unit(cell)[0] for cell in cells]
    is_plain = [
        _KEY_COLUMN.fullmatch(x) or _PLAIN_NAME.fullmatch(x) or standard_lead(x) for x in names
    ]
    # Above two columns, `Lead,II` is a key and its value.
    if sum(map(bool, is_plain)) < 2 or (
        width == 2 and _LEAD_KEY.fullmatch(cells[0].lower()) and is_ecg(names[1], "")
    ):
        return []
    return [cell if plain else "" for cell, plain in zip(cells, is_plain, strict=True)]


def _ends_in_units(rows: Sequence[Sequence[str]]) -> bool:
    """Whether the last of the rows holds units.

    Without a row of names above it, V is a lead and not a unit.
    """
    mostly = sum(map(_is_unit, rows[-1])) > sum(map(bool, rows[-1])) / 2
    return mostly and (bool(rows[:-1] and rows[-2]) or "v" not in map(str.lower, rows[-1]))


def column_labels(
    header: Sequence[str], separator: str, filled: Sequence[bool]
) -> list[tuple[str, str]]:
    """The name and the unit of each column; `filled` says which hold anything."""
    width, facts = len(filled), {}
    rows: list[list[str]] = []
    for line in header:
        pair = re.fullmatch(r"\W*([^\W\d]+)[\"' ]*[:=,;\t|]+(.*)", line[:500])
        key, value = (pair[1].lower(), bare(pair[2].strip(" ,;\t"))) if pair else ("", "")
        if width > 1 and (plain := _plain_names(line, separator, width)):
            rows.append(plain)
        elif _LEAD_KEY.fullmatch(key) and not _is_unit(value) and (width == 1 or ":" in line):
            facts["names"] = [bare(x) for x in re.split(r"[,;\t]", value)]
        elif _LEAD_KEY.fullmatch(key) and width == 2 and is_ecg(value, ""):
            # A key and its value, which say nothing of which column is meant.
            rows.append([])
        elif _UNIT_KEY.fullmatch(key):
            facts["units"] = [bare(x) for x in re.split(r"[,;\t]", value)]
        elif line.strip(" \t,;\"'#-="):
            private = _PERSON_KEY.search(line.lower()) or re.search(_RATE_KEY, line.lower())
            cells = [] if private else _cells(line, separator, width)
            if len(cells) == width - 1 and cells:
                cells = ["", *cells] if filled[-1] else [*cells, ""]
            rows.append(cells)
    # A first row of samples with a word in it is no row of names.
    while len(rows) > 1 and rows[-2] and any(map(is_number, rows[-1])):
        rows.pop()
    names, units = [""] * width, [""] * width
    if rows and _ends_in_units(rows):
        units = [cell.strip("()[] -") for cell in rows.pop()]
    if rows and rows[-1] and not any(map(is_number, rows[-1])):
        names = rows[-1]
        # Above one column, a line of words may as well be a title or a person.
        if sum(filled) == 1 and all(is_ecg(*name_and_unit(x)) is None for x in names):
            names = [
                f"[{name_and_unit(x)[1]}]" if _is_unit(name_and_unit(x)[1]) else "" for x in names
            ]
    labels = [name_and_unit(name) for name in names]
    labels = [
        (name, unit or label_unit) for (name, label_unit), unit in zip(labels, units, strict=True)
    ]
    # Listed leads and units belong to the last columns, after any time.
    last = [k for k in range(width) if filled[k]]
    for k, name in zip(reversed(last), reversed(facts.get("names", [])), strict=False):
        labels[k] = (name, labels[k][1])
    for k, unit in zip(reversed(last), reversed(facts.get("units", [])), strict=False):
        labels[k] = (labels[k][0], unit)
    return labels
