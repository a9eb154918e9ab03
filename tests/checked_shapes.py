"""Uses every method and stage with the shapes in the types checked, and prints the wrong ones.

It needs its own process, in which jaxecg is imported with every function wrapped in a check.
"""

import inspect
import json
from collections.abc import Sequence
from functools import cache, partial, wraps
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin

import numpy as np
from jaxtyping import AbstractArray, AnnotationError, Float, install_import_hook, jaxtyped

checked, wrong = set(), {}


@cache
def of_any_library(annotation):
    """A JAX function takes NumPy's arrays too."""
    return annotation.dtype[Any, annotation.dim_str]


def is_array(annotation):
    return inspect.isclass(annotation) and issubclass(annotation, AbstractArray)


def fits(value, annotation):
    parts = get_args(annotation)
    if get_origin(annotation) in (Union, UnionType):
        return any(fits(value, own) for own in parts if own is not NoneType)
    if get_origin(annotation) is tuple and isinstance(value, tuple):
        return all(map(fits, value, parts))
    if get_origin(annotation) in (list, Sequence) and isinstance(value, list | tuple):
        # The items may differ in length.
        return not value or fits(value[0], *parts)
    if is_array(annotation) and hasattr(value, "shape"):
        return isinstance(value, of_any_library(annotation))
    return True


def shown(value):
    if isinstance(value, tuple):
        return [shown(own) for own in value]
    return f"{value.dtype}{list(value.shape)}" if hasattr(value, "shape") else None


def noting(function):
    """The type checker. It raises nothing, since a run outlives the failure of a record."""
    signature, name = inspect.signature(function), f"{function.__module__}.{function.__qualname__}"
    types = {key: own.annotation for key, own in signature.parameters.items()}
    types["return"] = signature.return_annotation

    @wraps(function)
    def check(*arguments, **keywords):
        given = signature.bind(*arguments, **keywords).arguments
        # jaxtyping gives us a stand-in, which returns the result that it is passed.
        given["return"] = function(*arguments, **keywords)
        checked.update(name for key in given if is_array(types[key]))
        for key in given:
            if not is_right(given[key], types[key]):
                shapes = {own: shown(value) for own, value in given.items() if shown(value)}
                wrong[name] = f"{key} is not {types[key]}: {shapes}"

    return check


def is_right(value, annotation):
    try:
        return fits(value, annotation)
    except AnnotationError:
        return False


def share_compiled_code():
    """Tracing does the checks, so the other tests' code can run, though it lacks the wrappers."""
    import jax
    import sharing

    from jaxecg.engine import compiler, program_cache

    describe, obtain = program_cache._described, compiler._loaded_or_compiled

    def traced_and_obtained(name, function, device, arguments):
        jax.eval_shape(function, *arguments)
        return obtain(name, function, device, arguments)

    program_cache._described = lambda x: describe(inspect.unwrap(x) if callable(x) else x)
    compiler._loaded_or_compiled = traced_and_obtained
    sharing.apply()


def use_everything():
    # Imported here, so that the hook sees jaxecg.
    import jax
    from helpers import FS, eventful, write_record

    import jaxecg
    from jaxecg import device
    from jaxecg.io.leads import STANDARD_LEADS
    from jaxecg.methods.registry import DELINEATORS, DENOISERS, DETECTORS

    holter = eventful()
    strip = holter[: 10 * FS, 0]
    jaxecg.analyse_batch([holter], FS, hrv=True, waves=True)
    given = {"beats": {"time_s": [1, 2]}, "events": {"event": "a", "start_s": [0], "stop_s": 9}}
    jaxecg.analyse_batch([holter], FS, heart_rate_hz=1, **given)
    jaxecg.denoise(holter[:, 0], FS)
    twelve = np.repeat(strip[:, None], len(STANDARD_LEADS), axis=1)
    jaxecg.analyse(twelve, FS, measure=True, leads=STANDARD_LEADS, unit="mV")
    jaxecg.hrv(jaxecg.assess(holter, FS).precise_s)
    jaxecg.delineate(strip, FS)

    write_record(Path("record"), holter)
    jaxecg.pack("record.hea", "shards", progress=False)
    height = jaxecg.per_beat(
        lambda x: {"top": x.max()}, name="height", columns={"top": "mV"}, before_s=0.1, after_s=0.1
    )
    assert jaxecg.run("shards", "out", stages=[height], workers=1, progress=False).done == 1
    list(jaxecg.batches("shards", fs=250, seconds=10, step_s=60, size=4))

    # Tracing is enough to check shapes.
    jax.eval_shape(partial(device.label, fs=FS), strip)
    jax.eval_shape(device.hrv, strip, strip)
    for method in DETECTORS:
        jax.eval_shape(partial(device.detect, fs=FS, method=method), strip)
    for method in DELINEATORS:
        jax.eval_shape(partial(device.delineate, fs=FS, r=np.arange(11), method=method), strip)
    for method in DENOISERS:
        jax.eval_shape(partial(device.denoise, fs=FS, method=method), strip)


@jaxtyped(typechecker=noting)
def mistyped(x: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    """A fault that the check must find."""
    return x[1:]


if __name__ == "__main__":
    with install_import_hook("jaxecg", "__main__.noting"):
        share_compiled_code()
        use_everything()
    mistyped(np.zeros(3))
    print(json.dumps({"checked": len(checked), "wrong": wrong}, indent=1))
