"""What the engine applies to tiles, and what comes of it."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool

from jaxecg.dsp.backend import sparing

#: `partial`, but one object for equal arguments, so that its compiled code is found again.
bound = cache(partial)


class Step(NamedTuple):
    """Work on what a kernel has left on the device. Nothing is waited for in between."""

    #: No other step of the kernel has it.
    name: str
    #: The first takes the kernel's arrays and what was missing. The others take the tiles and the
    #: first one's arrays. Then come inputs with a row for each tile, which are zeros in empty rows.
    function: Callable[..., Any]
    #: Gives the function's last argument.
    weights: Callable[[], Any] | None = None


class Kernel(NamedTuple):
    #: The name of its compiled code.
    name: str
    #: Takes a `Tile` of (rows, leads, ...), and perhaps anchors. Gives arrays of (rows, ...).
    #: Its code is cached on disk if it is a function of a module, or a `partial` of one.
    function: Callable[..., Any]
    #: Whether it takes each lead as a tile of its own.
    each_lead: bool = False
    #: It gives samples, and so needs to know of every sample whether it was missing.
    gives_samples: bool = False
    #: Its memory for a slot, over that of detection. It gets so much less of a batch in one call.
    relative_memory: int = 1
    #: On a CPU, a call of more slots falls out of the cache. None suits many small steps.
    cpu_slots: int | None = None
    #: Gives the function's last argument, if it is to have other weights than its own.
    weights: Callable[[], Any] | None = None
    #: If it can be traced as `sparing`, this tells from its arrays whether that fell short.
    is_unfinished: Callable[[Any], Any] | None = None
    #: If it has any, their arrays take the place of its own.
    steps: tuple[Step, ...] = ()


class AfterSteps(NamedTuple):
    first: Any
    #: The outputs of the other steps, by their names.
    later: dict[str, Any]


class Both(NamedTuple):
    main: Any
    extra: Any


def _apply_both(
    main: Callable[..., Any], extra: Callable[..., Any], tiles: Any, *weights: Any
) -> Both:
    return Both(main(tiles, *weights), extra(tiles))


@cache
def both(main: Kernel, extra: Kernel) -> Kernel:
    """One program that gives the results of two, and does only once what they have in common."""
    function = partial(_apply_both, main.function, extra.function)
    return main._replace(name=f"{main.name}_{extra.name}", function=function)


def sparingly(
    function: Callable[..., Any], is_unfinished: Callable[[Any], Any], *arguments: Any
) -> tuple[Any, Any]:
    with sparing(True):
        output = function(*arguments)
    return output, is_unfinished(output.main if isinstance(output, Both) else output)


class Result(NamedTuple):
    #: The kernel's arrays.
    output: Any
    #: What was missing, by slot or by sample; None if nothing was.
    missing: Bool[np.ndarray, "rows leads n"] | None
    #: A sparing program fell short, and none of this counts.
    is_unfinished: Any = None

    def only(self, rows: slice) -> "Result":
        return Result(*jax.tree.map(lambda x: x[rows], self[:2]))
