"""The stages' options as keywords of the public functions."""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from jaxecg.engine.stage import Option
from jaxecg.stages import OPTIONS

Function = TypeVar("Function", bound=Callable[..., Any])


def with_stage_options(before: str, in_memory: bool = False) -> Callable[[Function], Function]:
    """A decorator that shows the stages' options as `**options` in signature and docstring."""
    options = [option for option in OPTIONS.values() if not (in_memory and option.only_in_runs)]
    keyword = inspect.Parameter.KEYWORD_ONLY
    added = [inspect.Parameter(option.name, keyword, default=option.default) for option in options]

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
