"""Telling ECG channels from others, by name and unit."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from jaxecg.errors import JaxEcgError, NoEcgChannelError
from jaxecg.io.record import Channel, Recording

Lead = str | int | Sequence[str | int] | None

STANDARD_LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
#: Limb leads are also written with D or L and a numeral, and chest leads as their electrodes.
_SPELLINGS = {
    **{name.lower(): name for name in STANDARD_LEADS},
    **{f"{letter}{k}": "I" * k for letter in "dl" for k in (1, 2, 3)},
    **{f"{letter}{'i' * k}": "I" * k for letter in "dl" for k in (1, 2, 3)},
    **{f"c{k}": f"V{k}" for k in range(1, 7)},
}
#: Words around a lead's name that say nothing of which it is.
_FILLER = re.compile(
    r"mdc|e[ck]g|lead|ableitung|abl|deriv[a-z]*|einthoven|goldberger|wilson|\b[mu]v\b|\s"
)
_INVERTED_AVR = re.compile(
    r"(^|[\s_(])[-\u2212\u2013] ?avr|avr.?neg|(neg|minus|inv[a-z]{0,20}).?avr", re.I
)
_LEAST_STANDARD_LEADS = 8
#: So many channels without names are a standard ECG, with or without Frank's leads.
_STANDARD_COUNTS = (12, 15)
_MILLIVOLTS = {"v": 1e3, "mv": 1.0, "uv": 1e-3, "nv": 1e-6}
#: Micro and milli as other alphabets and code pages leave them, before a V.
_PREFIXES = {
    "u": re.compile(r"^(\?+|\u00c2\u00b5|\u00ce\u00bc|\x83\u00ca|\u043c\u043a)(?=[vV\u0412]$)"),
    "m": re.compile(r"^\u043c(?=[vV\u0412]$)"),
}
_UNIT_WORDS = {"volt": "v", "millivolt": "mv", "microvolt": "uv", "mikrovolt": "uv"}
_NO_UNIT = {
    "", "adu", "adc", "au", "nu", "lsb", "count", "counts", "raw", "none", "na", "unit", "sample",
    "samples",
}  # fmt: skip
_ECG_WORD = re.compile(r"e[ck]g|ele[ck]tro[ck]ardio")
#: With one of these, a name that says ECG means something derived from it or said about it.
_ABOUT_ECG = re.compile(
    r"\b(resp|breath|atm(ung|en)|pleth|ppg|bvp|s[pa]o2|pulse?|hr|bpm|rr|heart ?rate|marker|"
    r"event|trigger|annot|label|status|quality|battery|time|zeit|peak|n?seq|eda|gsr|acc|gyr|temp|"
    r"(rsp|id|idx|index|rate|flags?|sqi|gain|fs|phase|counter|leads? ?off)\b)"
)
_LEAD_NAME = re.compile(
    r"(lead|ableitung|derivation|derivacion|mod|ml|d)? ?"
    r"(i{1,3}|av[rlf]|[mc]?v ?\d?r?|v\d v\d|mcl ?\d?|ml ?\d|(cm|cc|cs|d)\d|v[xyz]|[ae] ?[si])"
    r"|(lead|ableitung) ?(\d+|[xyz])"
)
_OTHER_WORD = re.compile(
    rf"{_ABOUT_ECG.pattern}|\b(airflow|flow|thor|abd|snore|o2|co2|etco2|abp|art|bp|nbp|nibp|cvp|"
    r"pap|icp|pres|eeg|emg|eog|mag|pcg|rsp|photic|(packet|lo)\b)"
)


def _plain(text: str) -> str:
    """The text in lower case without accents; all ways of writing micro become u."""
    text = re.sub("[\u00b5\u03bc\u039c\u00e6\ufffd]", "u", text)
    text = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.sub(r"[^a-z0-9%]+", " ", text.lower()).strip()


def decoded_label(raw: bytes) -> str:
    """A channel's name or unit as text.

    Headers that should be ASCII come in UTF-8 or in a code page.
    """
    try:
        return raw.decode().strip(" \t\0")
    except UnicodeDecodeError:
        return raw.decode("latin-1").strip(" \t\0")


@lru_cache(maxsize=256)
def millivolts_per(unit: str) -> float | None:
    unit = unit.strip()
    for prefix, spelled in _PREFIXES.items():
        unit = f"{prefix}V" if spelled.match(unit) else unit
    plain = _plain(unit).replace(" ", "")
    # A prefix that is not understood must not leave plain volts.
    if plain == "v" and not unit.isascii():
        return None
    return _MILLIVOLTS.get(
        _UNIT_WORDS.get(plain.removesuffix("s"), plain) if "volt" in plain else plain
    )


def check_voltage(unit: str | None) -> str | None:
    """Checks that a unit which a user gives to leads without one is a voltage."""
    if unit is not None and not (isinstance(unit, str) and millivolts_per(unit)):
        raise JaxEcgError(f"the unit {unit!r} is no voltage; choose from V, mV, uV and nV")
    return unit


@lru_cache(maxsize=16)
def factor_and_voltage(unit: str) -> tuple[float, str]:
    """What one stored number stands for, as a user writes it: `mV`, or `4.88 uV`."""
    match = re.fullmatch(r"\s*(\d*\.?\d+(?:[eE][-+]?\d+)?)?\s*(\D+)", str(unit))
    if not (match and millivolts_per(match[2]) and 0 < (factor := float(match[1] or 1)) < 1e30):
        raise JaxEcgError(
            f"the unit {unit!r} is no voltage; choose from V, mV, uV and nV, or write a step such "
            "as '4.88 uV'"
        )
    return factor, match[2].strip()


def has_no_unit(unit: str) -> bool:
    return _plain(unit).replace(" ", "") in _NO_UNIT


@lru_cache(maxsize=4096)
def standard_lead(name: str) -> tuple[str, int] | None:
    """Which of STANDARD_LEADS this is, and -1 if it is inverted, as aVR is in Cabrera's order."""
    if _INVERTED_AVR.search(re.sub(r"\s[-\u2013]\s", " ", name)):
        return "aVR", -1
    known = _SPELLINGS.get(_FILLER.sub("", _plain(name)))
    return (known, 1) if known else None


@lru_cache(maxsize=4096)
def is_ecg(name: str, unit: str) -> bool | None:
    """Whether a channel is an ECG; None if neither its name nor its unit tells."""
    words = _plain(name)
    foreign_unit = millivolts_per(unit) is None and not has_no_unit(unit)
    # The other words may name an amplifier or a place, as in `EEG EKG1` and `ECG, X, RSPEC-R`.
    if _ECG_WORD.search(words):
        return not _ABOUT_ECG.search(words) and _plain(unit) not in ("bpm", "s", "ms", "%", "mmhg")
    if foreign_unit or _OTHER_WORD.search(words):
        return False
    return True if _LEAD_NAME.fullmatch(words) else None


def listing(channels: Sequence[Channel]) -> str:
    return ", ".join(
        f"{number} ({' in '.join(filter(None, (channel.name, channel.unit))) or 'unnamed'})"
        for number, channel in enumerate(channels)
    )


def ecg_channels(recording: Recording) -> list[Channel]:
    channels = recording.channels
    verdicts = [is_ecg(channel.name, channel.unit) for channel in channels]
    # C3 and L1 may be anything, except among the other leads of a standard ECG.
    if None in verdicts and _are_standard(channels):
        pairs = zip(verdicts, channels, strict=True)
        verdicts = [True if yes is None and standard_lead(x.name) else yes for yes, x in pairs]
    if named := [channel for channel, yes in zip(channels, verdicts, strict=True) if yes]:
        return named
    return [channel for channel, yes in zip(channels, verdicts, strict=True) if yes is None]


def means_all(lead: Lead) -> bool:
    return isinstance(lead, str) and lead.lower() == "all"


def ground_of_choice(recording: Recording, lead: Lead) -> str:
    """How the leads are chosen, as the column `lead_choice` says it."""
    if not (lead is None or means_all(lead)):
        return "asked"
    candidates = ecg_channels(recording)
    if any(is_ecg(channel.name, channel.unit) for channel in candidates) or _are_standard(
        candidates
    ):
        return "name"
    if len(candidates) <= 1:
        return "only"
    return "format" if recording.presumed_ecg and len(candidates) in _STANDARD_COUNTS else "signal"


def _are_standard(channels: Sequence[Channel]) -> bool:
    return len({standard_lead(x.name) for x in channels} - {None}) >= _LEAST_STANDARD_LEADS


def may_be_several(lead: Lead) -> bool:
    """Whether `lead` can name more than one lead, whatever the records turn out to have."""
    if isinstance(lead, str):
        return means_all(lead) or "," in lead
    return not (lead is None or isinstance(lead, int))


def choose_leads(recording: Recording, lead: Lead) -> list[Channel]:
    """The first ECG lead, "all" of them at its rate, or those given by name or index.

    It goes by names alone. `stages.detect.lead_choice` goes by the signal where they do not tell.
    """
    channels = recording.channels
    if not channels:
        raise NoEcgChannelError("it holds no signals; leave it out")
    everything = means_all(lead)
    if lead is not None and not everything:
        chosen = _by_name(channels, lead)
        if len({(channel.fs, channel.length) for channel in chosen}) != 1:
            raise JaxEcgError("the chosen leads differ in rate or length; choose one with --lead")
        return chosen
    candidates = ecg_channels(recording)
    if not candidates:
        raise NoEcgChannelError(
            f"none of its channels is an ECG: {listing(channels)}; if one is, name it with --lead"
        )
    first = candidates[0]
    if everything:
        return [
            other for other in candidates if (other.fs, other.length) == (first.fs, first.length)
        ]
    if len(candidates) > 1 and not (recording.presumed_ecg or is_ecg(first.name, first.unit)):
        raise JaxEcgError(
            f"nothing tells which channel is the ECG: {listing(channels)}; choose a name or an "
            "index with --lead"
        )
    return [first]


@lru_cache(maxsize=4096, typed=True)
def lead_number(names: tuple[str, ...], lead: str | int) -> int | None:
    """Which of the channels a name or an index stands for."""
    wanted = str(lead).strip()
    if isinstance(lead, str):
        for simplify in (str.strip, _plain, lambda x: re.sub(r"^(lead|e[ck]g) ", "", _plain(x))):
            for number, name in enumerate(names):
                if simplify(name) == simplify(wanted) != "":
                    return number
    return int(wanted) if wanted.isdecimal() and int(wanted) < len(names) else None


def _by_name(channels: Sequence[Channel], lead: Lead) -> list[Channel]:
    if not isinstance(lead, str) and isinstance(lead, Sequence):
        return [channel for one in lead for channel in _by_name(channels, one)]
    wanted = str(lead).strip()
    names = tuple(channel.name for channel in channels)
    if (number := lead_number(names, lead if isinstance(lead, int | str) else wanted)) is not None:
        return [channels[number]]
    if "," in wanted:
        return _by_name(channels, wanted.split(","))
    raise JaxEcgError(f"it has no lead {wanted!r}; --lead takes one of {listing(channels)}, or all")
