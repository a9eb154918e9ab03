"""A user's function and its weights: checked, fingerprinted, and sent to workers."""

import pickle
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xxhash

from jaxecg.errors import JaxEcgError, first_line


@dataclass(frozen=True)
class Traced:
    """A user's function for one shape of excerpt.

    Those that compute the same share compiled code.
    """

    digest: str
    #: For each column: its type, and the length of its vector if it is one.
    results: tuple[tuple[str, int | None], ...]
    #: Takes an excerpt and the list of weights, and gives a list with each column's value.
    jitted: Callable[..., Any] = field(compare=False, repr=False)


def _constants(jaxpr: Any) -> Iterator[np.ndarray]:
    """The constants of a traced function, and of all functions that it calls."""
    operands = [x for equation in jaxpr.eqns for x in equation.invars] + list(jaxpr.outvars)
    for value in (*getattr(jaxpr, "consts", ()), *(x.val for x in operands if hasattr(x, "val"))):
        is_key = isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key)
        yield np.asarray(jax.random.key_data(value) if is_key else value)
    for parameter in jax.tree.leaves([equation.params for equation in jaxpr.eqns]):
        if hasattr(parameter, "eqns"):
            yield from _constants(parameter)


class Function:
    """A user's function with its weights.

    It is traced anew for each call of `run` or `analyse`, so a change in between shows.
    """

    def __init__(self, name: str, columns: Sequence[str], function: Any, weights: Any) -> None:
        self.name, self.columns = name, columns
        #: It keeps a worker from taking this for an earlier run's.
        self._token = uuid.uuid4().hex
        #: What a results folder remembers it by, and its `Traced.results`. `adopt` sets both.
        self.identity: dict[str, Any] = {}
        self.results: tuple[tuple[str, int | None], ...] = ()
        self._traces: dict[tuple[int, int], Traced | JaxEcgError] = {}
        self._pickled: bytes | None = None
        leaves, self._structure = jax.tree.flatten(weights)
        self._function, self.weights = function, [self._as_array(leaf) for leaf in leaves]

    def _as_array(self, leaf: Any) -> np.ndarray:
        try:
            if jnp.issubdtype((x := np.asarray(leaf)).dtype, jnp.number) or x.dtype == bool:
                return x
        except TypeError:
            pass
        raise JaxEcgError(
            f"the stage {self.name}: its weights hold a {type(leaf).__name__}; give only arrays of "
            "numbers, in dicts, lists or other pytrees, and keep the rest in the function"
        )

    def adopt(self, samples: int, leads: int, fs: float) -> JaxEcgError | None:
        """Takes its columns' types and its fingerprint from such an excerpt, or says why not."""
        if isinstance(traced := self.traced(samples, leads), JaxEcgError):
            return traced
        weights = xxhash.xxh3_64()
        for x in self.weights:
            weights.update(x.tobytes())
        self.results, self._shape = traced.results, (samples, leads)
        self.identity = {"function": traced.digest, "weights": weights.hexdigest()}
        self.identity["tried_on"] = [fs, leads]
        return None

    def traced(self, samples: int, leads: int) -> Traced | JaxEcgError:
        """The function traced for an excerpt of this shape, or what is wrong with it."""
        if (samples, leads) not in self._traces:
            try:
                self._traces[samples, leads] = self._trace(samples, leads)
            except Exception as error:
                cause = str(error)
                if not isinstance(error, JaxEcgError):
                    cause = (
                        f"its function fails ({type(error).__name__}: {first_line(error)}); it "
                        "must be pure JAX, and take (samples, leads)"
                    )
                problem = JaxEcgError(f"for an excerpt of shape {samples, leads}, {cause}")
                problem.__cause__, self._traces[samples, leads] = error, problem
        return self._traces[samples, leads]

    def _trace(self, samples: int, leads: int) -> Traced:
        function, structure, columns = self._function, self._structure, self.columns

        @jax.jit
        def of_excerpt(excerpt: jax.Array, leaves: list[jax.Array]) -> list[jax.Array]:
            weights = jax.tree.unflatten(structure, leaves)
            values = function(excerpt) if weights is None else function(excerpt, weights)
            return _checked(values, columns)

        excerpt = jax.ShapeDtypeStruct((samples, leads), np.float32)
        traced = of_excerpt.trace(excerpt, self.weights)
        lowered = traced.lower(lowering_platforms=("cpu",))
        if "python_cpu_callback" in (text := lowered.as_text()):
            raise JaxEcgError(
                "its function calls back into Python, where a change would not be noticed; take "
                "out the callback or jax.debug.print"
            )
        results = tuple(
            (_type_of(x.dtype), x.shape[0] if x.shape else None) for x in lowered.out_info
        )
        if self.results and results != self.results:
            raise JaxEcgError(
                "its function gives other lengths or types than for the record that it was tried "
                "on; give the stage a rate with fs=, and choose as many leads in every record"
            )
        # The text holds every operation, but a newer JAX leaves large captured arrays out of it.
        digest = xxhash.xxh3_128(text.encode())
        for constant in _constants(traced.jaxpr):
            digest.update(constant.tobytes())
        return Traced(digest.hexdigest(), results, of_excerpt)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickles the function as bytes.

        A worker unpickles it only as it works, so that it can report a failure.
        """
        import cloudpickle

        try:
            state: dict[str, Any] = vars(self) | {"_traces": {}, "_pickled": None}
            self._pickled = self._pickled or cloudpickle.dumps(state)
        except Exception as error:
            raise JaxEcgError(
                f"the stage {self.name} cannot be sent to other processes ({first_line(error)}); "
                "let its function hold only arrays and functions, or use --workers 1"
            ) from error
        return _Received, (self.name, self.identity, self.results, self._pickled)

    def here(self) -> "Function":
        return self


class _Received:
    """A `Function` in a worker."""

    def __init__(self, name: str, identity: Any, results: Any, pickled: bytes) -> None:
        self.name, self.identity, self.results, self._pickled = name, identity, results, pickled

    def here(self) -> Function:
        return _unpickled(self.name, self._pickled)


@lru_cache(maxsize=16)
def _unpickled(name: str, pickled: bytes) -> Function:
    """Unpickles a function, once for all units of a run.

    A module that it imports may differ here.
    """
    function = Function.__new__(Function)
    remedy = "install the same code and the same JAX, with the same settings, for all workers"
    try:
        vars(function).update(pickle.loads(pickled))
    except Exception as error:
        raise JaxEcgError(
            f"a worker cannot load the stage {name} ({first_line(error)}); {remedy}"
        ) from error
    traced = function.traced(*function._shape)
    if not isinstance(traced, Traced) or traced.digest != function.identity["function"]:
        raise JaxEcgError(
            f"in a worker, the stage {name} computes something else; {remedy}, and let its "
            "function draw no random numbers from NumPy"
        )
    return function


def _checked(values: Any, columns: Sequence[str]) -> list[jax.Array]:
    if not isinstance(values, Mapping):
        raise JaxEcgError(
            f"its function returns no dict; return one such as {{{columns[0]!r}: value}}"
        )
    faults = [f"lacks the column {name}" for name in columns if name not in values]
    faults += [f"has the undeclared {name}" for name in values if name not in columns]
    if faults:
        raise JaxEcgError(
            f"its function's result {' and '.join(faults)}; return what `columns` names"
        )
    arrays = [jnp.asarray(values[name]) for name in columns]
    for name, x in zip(columns, arrays, strict=True):
        if x.ndim > 1 or not x.size or jnp.iscomplexobj(x):
            raise JaxEcgError(
                f"its function gives {name} as {x.dtype} of shape {x.shape}; return a real number, "
                "or a vector of them"
            )
    return [x.astype(np.float32) if _type_of(x.dtype) == "float32" else x for x in arrays]


def _type_of(dtype: Any) -> str:
    if dtype in (np.bool_, np.float64):
        return str(dtype)
    return "int64" if jnp.issubdtype(dtype, jnp.integer) else "float32"
