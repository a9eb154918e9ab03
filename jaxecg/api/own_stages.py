"""`per_beat` and `per_window`: a user's function as a stage."""

from collections.abc import Callable, Mapping
from typing import Any

from jaxecg.errors import JaxEcgError, not_negative, positive
from jaxecg.io.leads import check_voltage
from jaxecg.stages.own import NAME, OwnStage
from jaxecg.stages.own.choosing import all_stages

#: The most that an excerpt may last, in seconds, and the highest rate that it may have.
_LONGEST_S, _HIGHEST_HZ = 86_400, 32_000


def per_beat(
    fn: Callable[..., Mapping[str, Any]],
    *,
    name: str,
    columns: Mapping[str, str],
    before_s: float,
    after_s: float,
    fs: float | None = None,
    weights: Any = None,
    unit: str | None = None,
) -> OwnStage:
    """Make a stage that applies your function around each beat, and adds columns to `beats`.

    It runs under jit and vmap, on the beats of many records at once. `jaxecg manual own-stages` has
    the details.

    Parameters
    ----------
    fn : callable
        A pure JAX function of one excerpt: float32, (samples, leads), in mV. Gaps, and whatever
        lies beyond the record's ends, are NaN. It returns a dict with a number or a vector for
        each column. With `weights` it takes those as its second argument.
    name : str
        The name of the stage: letters, digits and underscores.
    columns : dict of str
        The unit of each column by its name, such as ``{"pp_mv": "mV"}``; "" is no unit.
    before_s, after_s : float
        The seconds of an excerpt before the beat's `r`, and from `r` on. Each is rounded to whole
        samples, so `r` is sample ``round(before_s * fs)`` of the excerpt.
    fs : float, optional
        The rate of the excerpts in Hz, to which records are resampled. By default each record's.
    weights : pytree of arrays, optional
        They are sent to each device once, and are not compiled into the function.
    unit : str, optional
        The unit of leads that state none, such as "mV" or "uV". Without it, their records get
        nulls and a warning.

    Returns
    -------
    stage
        For the argument `stages` of `run`, `analyse` and `analyse_batch`, and for ``--stage``.

    Raises
    ------
    JaxEcgError
        If an argument is bad or a name is taken. The function is checked when the stage is used,
        before any work.

    Examples
    --------
    >>> import jaxecg
    >>> height = jaxecg.per_beat(
    ...     lambda x: {"pp_mv": x[:, 0].max() - x[:, 0].min()},
    ...     name="height", columns={"pp_mv": "mV"}, before_s=0.1, after_s=0.1,
    ... )
    >>> record = jaxecg.read("jaxecg-demo/data/synthetic01")  # written by `jaxecg demo`
    >>> beats = jaxecg.analyse(record.signal, record.fs, unit="mV", stages=[height]).beats
    >>> print(beats["pp_mv"].shape, 0.5 < beats["pp_mv"][0] < 2)
    (155,) True
    """
    spans = not_negative("before_s", before_s), not_negative("after_s", after_s), None
    positive("before_s + after_s", before_s + after_s)
    return _stage(fn, name, columns, spans, fs, weights, unit)


def per_window(
    fn: Callable[..., Mapping[str, Any]],
    *,
    name: str,
    columns: Mapping[str, str],
    seconds: float,
    step_s: float | None = None,
    fs: float | None = None,
    weights: Any = None,
    unit: str | None = None,
) -> OwnStage:
    """Make a stage that applies your function to each window of a record, and gives a table.

    The table has `record`, `start_s`, `stop_s` and your columns. The function runs under jit and
    vmap, on the windows of many records at once. `jaxecg manual own-stages` has the details.

    Parameters
    ----------
    fn : callable
        A pure JAX function of one excerpt: float32, (samples, leads), in mV. Gaps, and whatever
        lies beyond the record's ends, are NaN. It returns a dict with a number or a vector for
        each column. With `weights` it takes those as its second argument.
    name : str
        The name of the stage and of its table: letters, digits and underscores.
    columns : dict of str
        The unit of each column by its name, such as ``{"pp_mv": "mV"}``; "" is no unit.
    seconds : float
        The length of each window. A record's last window may reach beyond its end.
    step_s : float, optional
        The seconds from the start of one window to that of the next. By default it is `seconds`,
        so that they do not overlap.
    fs : float, optional
        The rate of the excerpts in Hz, to which records are resampled. By default each record's.
    weights : pytree of arrays, optional
        They are sent to each device once, and are not compiled into the function.
    unit : str, optional
        The unit of leads that state none, such as "mV" or "uV". Without it, their records get
        nulls and a warning.

    Returns
    -------
    stage
        For the argument `stages` of `run`, `analyse` and `analyse_batch`, and for ``--stage``.

    Raises
    ------
    JaxEcgError
        If an argument is bad or a name is taken. The function is checked when the stage is used,
        before any work.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> import jaxecg
    >>> spread = jaxecg.per_window(
    ...     lambda x: {"sd_mv": jnp.nanstd(x)}, name="spread", columns={"sd_mv": "mV"}, seconds=10
    ... )
    >>> record = jaxecg.read("jaxecg-demo/data/synthetic01")  # written by `jaxecg demo`
    >>> table = jaxecg.analyse(record.signal, record.fs, unit="mV", stages=[spread]).spread
    >>> print(table.columns, table["start_s"][:3])
    ['record', 'start_s', 'stop_s', 'sd_mv'] [ 0. 10. 20.]
    """
    seconds = positive("seconds", seconds)
    spans = 0.0, seconds, seconds if step_s is None else positive("step_s", step_s)
    return _stage(fn, name, columns, spans, fs, weights, unit)


def _stage(
    function: Any,
    name: str,
    columns: Any,
    spans: tuple[float, float, float | None],
    fs: float | None,
    weights: Any,
    unit: str | None,
) -> OwnStage:
    if not callable(function):
        raise JaxEcgError(f"fn is a function of one excerpt, not {function!r:.80}")
    if not (isinstance(columns, Mapping) and {type(unit) for unit in columns.values()} == {str}):
        raise JaxEcgError(
            f'columns gives the unit of each column, as in {{"pp_mv": "mV"}}, not {columns!r:.80}'
        )
    for word in (
        word for word in (name, *columns) if not NAME.fullmatch(word if type(word) is str else "")
    ):
        raise JaxEcgError(
            f"{word!r:.80} cannot name a stage or a column; begin with a letter, and use up to 64 "
            "letters, digits and underscores"
        )
    fs = None if fs is None else positive("fs", fs)
    if spans[0] + spans[1] > _LONGEST_S or (fs or 0) > _HIGHEST_HZ:
        raise JaxEcgError(
            f"an excerpt lasts at most {_LONGEST_S:,} s, at up to {_HIGHEST_HZ:,} Hz; give its "
            "length in seconds and its rate in hertz"
        )
    stage = OwnStage(name, (function, weights), dict(columns), *spans, fs, check_voltage(unit))
    return all_stages({"method": "fusion", "time_scale": 1}, [stage])[1][0]
