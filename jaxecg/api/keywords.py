"""The stages' options as keywords of the public functions."""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from jaxecg.engine.stage import Option
from jaxecg.stages import OPTIONS

Function = TypeVar("Function", bound=Callable[..., Any])


def with_stage_options(before: str, in_memory: bool = False) -> Callable[[Function], Function]:
    """Shows them in place of `**options`, in the signature and the docstring, at a parameter."""
    options = [own for own in OPTIONS.values() if not (in_memory and own.only_in_runs)]
    keyword = inspect.Parameter.KEYWORD_ONLY
    added = [inspect.Parameter(own.name, keyword, default=own.default) for own in options]

    def decorate(function: Any) -> Any:
        signature, entry = inspect.signature(function), f"{before} : "
        at, (*named, _) = list(signature.parameters).index(before), signature.parameters.values()
        function.__signature__ = signature.replace(parameters=[*named[:at], *added, *named[at:]])
        text = inspect.getdoc(function) or ""
        function.__doc__ = text.replace(entry, "".join(map(_described, options)) + entry, 1)
        return function

    return decorate


def check_keywords(function: Any, options: Mapping[str, Any]) -> None:
    for name in options.keys() - function.__signature__.parameters.keys():
        raise TypeError(f"{function.__name__}() got an unexpected keyword argument {name!r}")


def _described(option: Option) -> str:
    kind = f"{type(option.default).__name__}, default {option.default}"
    if option.default is None:
        kind = "path-like, data frame or dict of columns" if option.is_table else "float"
        kind = ("str or a result of `jaxecg.method`" if option.methods else kind) + ", optional"
    return f"{option.name} : {kind}\n{textwrap.indent(textwrap.fill(option.meaning, 92), '    ')}\n"
