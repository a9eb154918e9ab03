"""A method with the parameters that a user has chosen. This does not import JAX."""

import difflib
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from jaxecg.errors import JaxEcgError
from jaxecg.methods.common.schema import RETIRED, Parameter, as_text, changed, flat
from jaxecg.methods.registry import DENOISERS, NAMES, ROLES, Algorithm


@dataclass(frozen=True, repr=False)
class Method:
    name: str
    #: The parameters that differ from their defaults, in the order of their names.
    changes: tuple[tuple[str, Any], ...] = ()

    @property
    def parameters(self) -> dict[str, Any]:
        defaults = {name: parameter.value for name, parameter in parameters_of(self.name).items()}
        return defaults | dict(self.changes)

    def __str__(self) -> str:
        return " ".join([self.name, *(f"{name}={as_text(value)}" for name, value in self.changes)])

    def __repr__(self) -> str:
        arguments = [repr(self.name), *(f"{name}={value!r}" for name, value in self.changes)]
        return f"jaxecg.method({', '.join(arguments)})"


MethodLike = str | Method


def method(name: MethodLike, **parameters: Any) -> Method:
    """Choose a method with other parameters than its defaults.

    `jaxecg manual parameters` and `jaxecg methods NAME` list the parameters, with their units and
    ranges. Each new choice compiles anew.

    Parameters
    ----------
    name : str, or a result of this function
        A detector, delineator or denoiser, such as "fusion", "dwt" or "dwt:paper".
    parameters : numbers, sequences of numbers or str
        New values by name. A name that ends in `_s` is in seconds, and one in `_hz` in hertz.

    Returns
    -------
    method
        It is frozen and hashable, and is accepted wherever a method's name is. Its `name` is that
        name, and its `parameters` are a dict of all values.

    Raises
    ------
    JaxEcgError
        If the method or a parameter is unknown, or a value is not allowed; it says what is.

    Warns
    -----
    UserWarning
        If a parameter of an earlier release has no effect any more.

    Examples
    --------
    >>> import jaxecg
    >>> chosen = jaxecg.method("morph", shares=(0.3, 0.3))
    >>> record = jaxecg.read("jaxecg-demo/data/synthetic01")  # written by `jaxecg demo`
    >>> print(len(jaxecg.detect(record.signal, record.fs, chosen)), chosen.parameters["element_s"])
    155 0.14
    """
    given = as_method(name)
    _require(given.name, NAMES, "")
    known = parameters_of(given.name)
    try:
        values = dict(given.changes)
        for key, value in parameters.items():
            if key not in known:
                raise JaxEcgError(unknown_parameter(key, known))
            values[key] = known[key].checked(value)
        changes = sorted(
            setting for setting in values.items() if setting[1] != known[setting[0]].value
        )
        for algorithm in _algorithms(given.name):
            changed(algorithm.parameters, dict(changes), algorithm.prefix)
    except JaxEcgError as error:
        raise JaxEcgError(f"{given.name}: {error}") from None
    for key in parameters:
        if known[key].meaning == RETIRED:
            warnings.warn(f"{given.name}: {key} has no effect any more; leave it out", stacklevel=2)
    return Method(given.name, tuple(changes))


def as_method(given: MethodLike) -> Method:
    if isinstance(given, Method):
        return given
    if isinstance(given, str):
        return Method(given)
    raise JaxEcgError(f"a method is a name or a result of jaxecg.method, not {given!r}")


def unknown_parameter(name: str, known: Collection[str]) -> str:
    guess = "".join(f" (is it {close}?)" for close in difflib.get_close_matches(name, known, 1))
    return f"there is no parameter {name!r}{guess}; choose from {', '.join(known)}"


def _require(name: str, names: Collection[str], purpose: str) -> None:
    if name not in names:
        raise JaxEcgError(f"there is no method {name!r}{purpose}; choose from {', '.join(names)}")


def _algorithms(name: str) -> list[Algorithm]:
    return [table[name] for table in ROLES.values() if name in table]


def parameters_in(algorithm: Algorithm) -> dict[str, Parameter]:
    return {parameter.name: parameter for parameter in flat(algorithm.parameters, algorithm.prefix)}


def parameters_of(name: str) -> dict[str, Parameter]:
    """A method's parameters with their defaults, for all that it does."""
    return {
        key: parameter
        for each in _algorithms(name)
        for key, parameter in parameters_in(each).items()
    }


def look_up(table: Mapping[str, Algorithm], given: MethodLike) -> Algorithm:
    """The method's algorithm in this table, with the chosen parameters."""
    if isinstance(given, str) and given in table:
        return table[given]
    chosen = as_method(given)
    _require(chosen.name, table, " for this")
    algorithm = table[chosen.name]
    if not chosen.changes:
        return algorithm
    # Beats and waves are found together, but a denoiser that ignored a choice would mislead.
    declared = parameters_in(algorithm)
    if table is DENOISERS and (idle := [key for key, _ in chosen.changes if key not in declared]):
        raise JaxEcgError(
            f"{chosen.name}: {idle[0]} has no part in its denoising; "
            f"choose from {', '.join(declared)}"
        )
    return _with_changes(algorithm, chosen.changes)


@lru_cache(maxsize=256)
def _with_changes(algorithm: Algorithm, changes: tuple[tuple[str, Any], ...]) -> Algorithm:
    return algorithm._replace(
        parameters=changed(algorithm.parameters, dict(changes), algorithm.prefix)
    )
