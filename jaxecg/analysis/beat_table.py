"""The result of `delineate`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Shaped


class Table:
    """Named NumPy columns with a row for each beat. `delineate` returns it.

    ``table[name]`` is a column, and raises KeyError for an unknown name. ``len(table)`` counts the
    beats, and iterating gives the names. The columns are described in docs/formats.md.

    Attributes
    ----------
    columns : list of str
        The names of the columns.
    leads : tuple of Table
        For a signal of several leads, a table for each, on the same beats. Otherwise it is empty.

    Examples
    --------
    >>> import jaxecg
    >>> record = jaxecg.read("jaxecg-demo/data/synthetic01")  # written by `jaxecg demo`
    >>> table = jaxecg.delineate(record.signal, record.fs)
    >>> print(table.columns[:4], len(table["qrs_on"]) == len(table))
    ['r', 'time_s', 'confidence', 'p_on'] True
    """

    def __init__(
        self, columns: Mapping[str, np.ndarray], rows: slice, leads: Sequence["Table"] = ()
    ) -> None:
        self._columns, self._rows = columns, rows
        self.leads = tuple(leads)

    @property
    def columns(self) -> list[str]:
        return list(self._columns)

    def keys(self) -> list[str]:
        """List the names of the columns, which lets ``dict(table)`` work.

        Returns
        -------
        list of str
            The names, in order.

        Examples
        --------
        >>> import jaxecg
        >>> record = jaxecg.read("jaxecg-demo/data/synthetic01")  # written by `jaxecg demo`
        >>> jaxecg.delineate(record.signal, record.fs).keys()[:2]
        ['r', 'time_s']
        """
        return self.columns

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self["r"])

    def __getitem__(self, name: str) -> Shaped[np.ndarray, " beats"]:
        if name not in self._columns:
            raise KeyError(f"there is no column {name!r}; choose from {', '.join(self._columns)}")
        return self._columns[name][self._rows]

    def __repr__(self) -> str:
        return f"Table({len(self)} beats: {', '.join(self._columns)})"

    def to_pandas(self) -> Any:
        """Copy the columns into a data frame.

        Returns
        -------
        pandas.DataFrame
            A row for each beat.

        Examples
        --------
        >>> import jaxecg
        >>> record = jaxecg.read("jaxecg-demo/data/synthetic01")  # written by `jaxecg demo`
        >>> frame = jaxecg.delineate(record.signal, record.fs).to_pandas()
        >>> print(frame[["pr_ms", "qrs_ms"]].head(3).shape)
        (3, 2)
        """
        import pandas as pd

        return pd.DataFrame({name: self[name] for name in self})
