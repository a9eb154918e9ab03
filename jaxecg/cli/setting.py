"""From `--set NAME=VALUE` to methods with their parameters."""

import warnings
from collections.abc import Sequence
from typing import Any

import click

from jaxecg.errors import JaxEcgError
from jaxecg.methods.choice import (
    Method,
    method,
    parameters_in,
    parameters_of,
    unknown_parameter,
)
from jaxecg.methods.registry import DENOISERS


def _value(text: str) -> Any:
    """The value of `--set`: a number, several with commas, or else the text."""
    try:
        numbers = tuple(map(float, text.strip().strip("()[]").split(",")))
    except ValueError:
        return text.strip()
    return numbers if len(numbers) > 1 else numbers[0]


def _values(settings: Sequence[str]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for setting in settings:
        name, equals, text = map(str.strip, setting.partition("="))
        if not (name and equals):
            raise JaxEcgError(f"--set takes NAME=VALUE, such as refractory_s=0.25, not {setting!r}")
        if name in values:
            raise JaxEcgError(f"--set names {name} twice; give it once")
        values[name] = _value(text)
    return values


def _method(name: str, values: dict[str, Any]) -> Method:
    """The method with these parameters.

    Its warnings are printed as a command's, without a line of source.
    """
    with warnings.catch_warnings(record=True, action="always") as caught:
        chosen = method(name, **values)
    for warning in caught or ():
        click.echo(f"warning: {warning.message}", err=True)
    return chosen


def with_settings(name: str, settings: Sequence[str]) -> Method:
    return _method(name, _values(settings))


def for_a_run(
    name: str, denoiser: str | None, settings: Sequence[str]
) -> tuple[Method, Method | None]:
    """The method and the denoiser with their `--set` values.

    A name goes to whichever has it. `method.NAME` and `denoise.NAME` say which is meant.
    """
    known = {
        "method": parameters_of(name),
        "denoise": parameters_in(DENOISERS[denoiser]) if denoiser else {},
    }
    chosen: dict[str, dict[str, Any]] = {"method": {}, "denoise": {}}
    for given, value in _values(settings).items():
        owner, _, key = given.rpartition(".")
        owners = [
            accepted for accepted in known if key in known[accepted] and owner in ("", accepted)
        ]
        if not owners:
            names = [
                *known["method"],
                *(f"denoise.{parameter_name}" for parameter_name in known["denoise"]),
            ]
            raise JaxEcgError(f"{name}: {unknown_parameter(given, names)}")
        if len(owners) > 1:
            raise JaxEcgError(
                f"{name} and {denoiser} both have {key}; write method.{key} or denoise.{key}"
            )
        chosen[owners[0]][key] = value
    denoise = _method(denoiser, chosen["denoise"]) if denoiser else None
    return _method(name, chosen["method"]), denoise
