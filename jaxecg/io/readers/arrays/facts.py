"""Which of a file's arrays hold the signal, and what its other entries say about it."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxecg.errors import JaxEcgError
from jaxecg.io.leads import STANDARD_LEADS, is_ecg, standard_lead
from jaxecg.io.readers.stated import meaning_of
from jaxecg.io.readers.text.timing import SECONDS_PER, TIME_NAME
from jaxecg.io.record import MAX_LEADS

FEWEST_SAMPLES = 64
_RATE = r"fs|sfreq|srate|sr|fsample|freq(uency)?|rate|sampl(e|ing)_?(rate|freq(uency)?)(_hz)?"
_INTERVAL = r"isi|dt|interval|sampl(e|ing)_?(interval|period)"
_LEAD_NAMES = (
    r"leads|lead_names|channels|channel_names|sig_name",
    r"(ch|chan|channel|signal|lead)_?(names|labels|titles)|labels?|titles?|desc(ription)?|names|sensor",
)
_NAMES_IN_STRUCT = re.compile(
    r"(.*/)?(channels|chanlocs|signals|leads)/(name|labels?)", re.IGNORECASE
)
_SCALES = r"(adc_?)?gain|scale(_?factor)?|sensitivity|lsb"
_SIGNAL = re.compile(r".*e[ck]g.*|val|signals?|tracings|waveforms?|data")
_NUMBERED = re.compile(r"(ch|chan|channel|lead)[ _]?\d+", re.IGNORECASE)


def leaf(name: str) -> str:
    return name.rpartition("/")[2]


def _is_array(value: Any) -> bool:
    is_numeric = hasattr(value, "dtype") and value.dtype.kind in "iuf"
    return is_numeric and (value.size or 0) >= FEWEST_SAMPLES


def is_vector(array: Any) -> bool:
    return len(array.shape) <= 2 and max(array.shape) == array.size


def signal_names(entries: Mapping[str, Any], wanted: str | None) -> list[str]:
    """The names of the signal: one array, or several that are the channels of one record."""
    arrays = [name for name, value in entries.items() if _is_array(value)]
    if wanted:
        likely = [name for name in arrays if name == wanted.strip("/")]
    else:
        possible = [
            x for x in arrays if is_ecg(leaf(x), "") is not False and not TIME_NAME.search(leaf(x))
        ]
        named = [name for name in possible if _SIGNAL.fullmatch(leaf(name).lower())]
        leads = [
            name
            for name in possible
            if standard_lead(leaf(name)) or _NUMBERED.fullmatch(leaf(name))
        ]
        likely = named or possible or arrays
        if len(named) > 1:
            likely = [name for name in named if is_ecg(name.replace("/", " "), "")] or named
        if leads and not named and _are_one_record(leads, entries):
            return sorted(leads, key=_place)
    if len(likely) == 1:
        return likely
    if not arrays:
        raise JaxEcgError(f"it holds no array of at least {FEWEST_SAMPLES} numbers; leave it out")
    cause = f"it has no signal array {wanted!r}" if wanted else "it holds several arrays"
    raise JaxEcgError(f"{cause}; choose one of {', '.join(arrays[:20])} with --dataset")


def _are_one_record(names: Sequence[str], entries: Mapping[str, Any]) -> bool:
    alike = len({(name.rpartition("/")[0], entries[name].size) for name in names}) == 1
    return alike and all(is_vector(entries[name]) for name in names)


def _place(name: str) -> int:
    known, number = standard_lead(leaf(name)), re.search(r"\d+$", name)
    return STANDARD_LEADS.index(known[0]) if known else int(number[0]) if number else 0


def strings(value: Any) -> list[str]:
    if isinstance(value, list):
        return [
            x.strip() if isinstance(x, str) else "".join(strings(x)) for x in value[: MAX_LEADS + 1]
        ]
    if (np.size(value) or 0) > MAX_LEADS or getattr(
        getattr(value, "dtype", None), "kind", "U"
    ) not in "USOT":
        return []
    items = np.asarray(value).ravel().tolist()
    items = [x.decode("utf-8", "replace") if isinstance(x, bytes) else x for x in items]
    return [x.strip() if isinstance(x, str) else "" for x in items]


def _figure(value: Any) -> float | None:
    """The one number in `value`, which may stand once for each channel or record."""
    try:
        if isinstance(value, list):
            value = [np.asarray(x).item() for x in value]
        figures = np.unique(np.asarray(value if np.size(value) <= 1 << 20 else []).astype(float))
    except (TypeError, ValueError):
        return None
    return float(figures[0]) if len(figures) == 1 else None


def _name_a_signal(names: Sequence[str]) -> bool:
    is_title = len(names) == 1 and " " in names[0] and not standard_lead(names[0])
    return not is_title and any(is_ecg(name, "") is not None for name in names)


class Facts:
    def __init__(self, entries: Mapping[str, Any], signal: str) -> None:
        self._entries, self._signal = entries, signal

    def _nearest(self, pattern: str) -> Iterator[list[Any]]:
        """The entries of such a name, those nearest to the signal first."""
        steps, signal_name = self._signal.split("/"), re.escape(leaf(self._signal).lower())
        by_distance: dict[tuple[bool, int, int], list[Any]] = {}
        for name, value in self._entries.items():
            *folder, key = name.split("/")
            key, is_own = re.subn(
                rf"^{signal_name}_|_{signal_name}$", "", re.sub(r"[ -]", "_", key.lower())
            )
            if not re.fullmatch(pattern, key) or name == self._signal:
                continue
            shared = max(k for k in range(len(folder) + 1) if folder[:k] == steps[:k])
            if not any(is_ecg(step, "") is False for step in folder[shared:]):
                by_distance.setdefault((not is_own, -shared, len(folder)), []).append(value)
        return (by_distance[rank] for rank in sorted(by_distance))

    def rates(self) -> list[float]:
        """The sampling rates that the file states; several if it contradicts itself."""
        for values in self._nearest(_RATE):
            if rates := {rate for rate in map(_figure, values) if rate is not None}:
                return sorted(rates)
        units = [x for entry in self._nearest(rf"({_INTERVAL})_units?") for x in strings(entry[0])]
        for values in self._nearest(_INTERVAL):
            step = (_figure(values[0]) or 0) * SECONDS_PER.get(
                units[0].lower() if units else "s", 0
            )
            # Without a unit, only a step in seconds is so short.
            if step > 0 and (units or step < 0.03):
                return [round(1 / step, 6)]
        return []

    def lists_of_names(self) -> list[list[str]]:
        lead_names = [
            x for pattern in _LEAD_NAMES for entry in self._nearest(pattern) for x in entry
        ]
        lead_names += [x for name, x in self._entries.items() if _NAMES_IN_STRUCT.fullmatch(name)]
        # Such a key may as well hold a diagnosis or a person, unless it names some signal.
        first = len([x for entry in self._nearest(_LEAD_NAMES[0]) for x in entry])
        return [
            names
            for number, names in enumerate(map(strings, lead_names))
            if any(names) and (number < first or _name_a_signal(names))
        ]

    def units(self, count: int, dtype: np.dtype) -> list[str]:
        """The channels' units.

        Counts that have a scale get none, since writers apply it in either sense.
        """
        scales = [_figure(x) for entry in self._nearest(_SCALES) for x in entry]
        units = next((strings(entry[0]) for entry in self._nearest(r"units?")), [])
        if dtype.kind != "f" and any(scale != 1 for scale in scales):
            return [""] * count
        return units if len(units) == count else [units[0] if len(set(units)) == 1 else ""] * count

    def about_records(self, count: int) -> list[tuple[str, np.ndarray]]:
        """The entries that may be metadata. Each has one value, or one for each record."""
        candidates = []
        for name, value in self._entries.items():
            is_plain = isinstance(value, str | bytes | int | float | list) or hasattr(
                value, "dtype"
            )
            if is_plain and meaning_of(leaf(name)) and np.size(value) in (1, count):
                candidates.append((leaf(name), np.asarray(value).ravel()))
        return candidates

    def times(self, length: int) -> Any:
        vectors = (x for entry in self._nearest(r"t|tt|ts|times?(tamps?)?") for x in entry)
        return next(
            (x for x in vectors if _is_array(x) and x.size == length and is_vector(x)), None
        )
