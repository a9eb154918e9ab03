"""Parameters that explain themselves: what each means, its unit, and the values that it may take.

A method's parameters are a frozen dataclass, which may hold others. Users see them flat, by name.
"""

import numbers
from collections.abc import Iterator, Mapping
from dataclasses import field, fields, is_dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple, Protocol, TypeVar

from jaxecg.errors import JaxEcgError

Value = TypeVar("Value")

_UNITS = {"s": "s", "hz": "Hz", "db": "dB", "rr": "mean RR intervals"}
#: Reasons for a range.
CONTEXT = "a tile has no more context"
SLOTS = "beats are sought one in each 178 ms, and compared with those nearby"
#: The meaning of a parameter that has lost its own.
RETIRED = "It has no effect any more, and setting it gives a warning."


def _plain(value: Any) -> Any:
    """The value with arrays and lists as tuples. NumPy is not imported, so `--help` stays quick."""
    listed = value.tolist() if hasattr(value, "tolist") else value
    return tuple(map(_plain, listed)) if isinstance(listed, list | tuple) else listed


class Allowed(Protocol):
    def take(self, value: Any) -> Any:
        """The value in its plain type, or None if it is not allowed."""

    def words(self) -> str: ...


class Number(NamedTuple):
    low: float
    high: float
    #: Why the range is no wider, where that is not plain.
    why: str = ""
    whole: bool = False

    def take(self, value: Any) -> float | None:
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            return None
        if not self.low <= float(value) <= self.high or (self.whole and float(value) % 1):
            return None
        return int(float(value)) if self.whole else float(value)

    def words(self) -> str:
        return f"{'a whole number from ' if self.whole else ''}{self.low:g} to {self.high:g}"


def whole(low: int, high: int, why: str = "") -> Number:
    return Number(low, high, why, whole=True)


SHARE = Number(0, 1)
PROBABILITY = Number(0.01, 0.99)


class Several(NamedTuple):
    each: Number
    #: "ascending", "descending" or "".
    order: str = ""
    most: int = 2

    def take(self, value: Any) -> tuple[float, ...] | None:
        listed = _plain(value)
        if not isinstance(listed, tuple) or not 2 <= len(listed) <= self.most:
            return None
        taken = [item for item in map(self.each.take, listed) if item is not None]
        steps = {
            "ascending" if a < b else "descending" if a > b else "" for a, b in pairwise(taken)
        }
        is_in_order = not self.order or steps == {self.order}
        return tuple(taken) if len(taken) == len(listed) and is_in_order else None

    def words(self) -> str:
        count = "2" if self.most == 2 else f"2 to {self.most}"
        return " ".join(f"{count} {self.order} values, each {self.each.words()}".split())


class Wavelet:
    def take(self, value: Any) -> str | None:
        import pywt

        families = ("haar", "db", "sym", "coif")
        names = [name for family in families for name in pywt.wavelist(family)]
        return value if isinstance(value, str) and value in names else None

    def words(self) -> str:
        return "haar, or one of PyWavelets' db, sym and coif wavelets"


class Trained(NamedTuple):
    value: Any
    why: str = "the weights were trained with it, and fit no other"

    def take(self, value: Any) -> Any:
        return self.value if _plain(value) == self.value else None

    def words(self) -> str:
        return f"only {as_text(self.value)}"


def parameter(default: Value, allowed: Allowed, meaning: str) -> Value:
    return field(default=default, metadata={"allowed": allowed, "meaning": meaning})


def trained(value: Value, meaning: str) -> Value:
    return parameter(value, Trained(value), meaning)


def retired(default: Value, allowed: Allowed) -> Value:
    """A parameter that has lost its meaning. It was released, and is still accepted."""
    return parameter(default, allowed, RETIRED)


def prefixed(prefix: str, default: Value) -> Value:
    """A field for parameters within others, whose flat names would otherwise clash."""
    return field(default=default, metadata={"prefix": prefix})


def as_text(value: Any) -> str:
    """The value as it is typed after `--set NAME=`."""
    if isinstance(value, tuple):
        return ",".join(map(as_text, value))
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


class Parameter(NamedTuple):
    name: str
    value: Any
    allowed: Allowed
    meaning: str

    @property
    def unit(self) -> str:
        return _UNITS.get(self.name.rpartition("_")[2], "")

    def checked(self, value: Any) -> Any:
        if (taken := self.allowed.take(value)) is not None:
            return taken
        unit = f" (in {self.unit})" if self.unit else ""
        why = getattr(getattr(self.allowed, "each", self.allowed), "why", "")
        raise JaxEcgError(
            f"{self.name} cannot be {value!r}; it takes {self.allowed.words()}{unit}"
            f"{f', since {why}' if why else ''}"
        )


def flat(parameters: Any, prefix: str = "") -> Iterator[Parameter]:
    for declared in fields(parameters):
        value, about = getattr(parameters, declared.name), declared.metadata
        if is_dataclass(value):
            yield from flat(value, prefix + about.get("prefix", ""))
        else:
            yield Parameter(prefix + declared.name, value, about["allowed"], about["meaning"])


def changed(parameters: Any, values: Mapping[str, Any], prefix: str = "") -> Any:
    """The parameters with those of the flat `values` that they have. `check` sees them together."""
    replacements = {}
    for declared in fields(parameters):
        old = getattr(parameters, declared.name)
        if is_dataclass(old):
            replacements[declared.name] = changed(
                old, values, prefix + declared.metadata.get("prefix", "")
            )
        else:
            replacements[declared.name] = values.get(prefix + declared.name, old)
    new = replace(parameters, **replacements)
    if new != parameters and hasattr(new, "check"):
        new.check()
    return new
