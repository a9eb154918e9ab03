"""Checks on the arguments of the public stages. They look at types and shapes, never at samples."""

import operator
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Inexact, Shaped

from jaxecg.errors import JaxEcgError


def as_array(x: Any, name: str = "the signal") -> Shaped[Array, "..."]:
    try:
        return jnp.asarray(x)
    except (TypeError, ValueError) as error:
        raise JaxEcgError(
            f"{name} must be an array of numbers, which this {type(x).__name__} is not; convert it"
        ) from error


def as_floats(x: Any, name: str = "the signal") -> Inexact[Array, "..."]:
    """`x` as floats.

    In their own type, integers would round taps to zero and overflow in products.
    """
    x = as_array(x, name)
    return x if jnp.issubdtype(x.dtype, jnp.inexact) else x.astype(jnp.float32)


def one_signal(x: Shaped[Array, "..."], name: str = "the signal") -> Shaped[Array, " n"]:
    if x.ndim != 1 or not len(x):
        raise JaxEcgError(
            f"{name} must have one axis and at least one sample, not the shape {x.shape}; use "
            "jax.vmap for several signals"
        )
    return x


def float_signal(x: Any, name: str = "the signal") -> Inexact[Array, " n"]:
    return one_signal(as_floats(x, name), name)


def whole_number(name: str, value: Any, least: int) -> int:
    try:
        number = operator.index(value)
    except TypeError as error:
        raise JaxEcgError(
            f"{name} must be a whole number, and static under jax.jit, not {value!r}"
        ) from error
    if number < least:
        raise JaxEcgError(f"{name} must be at least {least}, not {number}")
    return number


def as_list(name: str, values: Any) -> list[Any]:
    try:
        entries = list(values)
    except TypeError:
        entries = []
    if not entries:
        raise JaxEcgError(f"{name} must be a list with at least one entry, not {values!r}")
    return entries
