"""A result table in memory."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Shaped


class Table:
    """Named NumPy columns. `delineate` returns one, and `analyse` several.

    ``table[name]`` is a column, and raises KeyError for an unknown name. ``len(table)`` counts the
    rows, and iterating gives the names. The columns are described in `jaxecg manual formats`.

    Attributes
    ----------
    columns : list of str
        The names of the columns.
    leads : tuple of Table
        From `delineate` on several leads: a table for each, on the same beats. Otherwise empty.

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
        return len(self[next(iter(self))])

    def __getitem__(self, name: str) -> Shaped[np.ndarray, "rows ..."]:
        if name not in self._columns:
            raise KeyError(f"there is no column {name!r}; choose from {', '.join(self._columns)}")
        return self._columns[name][self._rows]

    def __repr__(self) -> str:
        rows = "beats" if "r" in self._columns else "rows"
        return f"Table({len(self)} {rows}: {', '.join(self._columns)})"

    def to_pandas(self) -> Any:
        """Copy the columns into a data frame.

        Returns
        -------
        pandas.DataFrame
            The same rows and columns. A column of vectors has an array in each cell.

        Examples
        --------
        >>> import jaxecg
        >>> record = jaxecg.read("jaxecg-demo/data/synthetic01")  # written by `jaxecg demo`
        >>> frame = jaxecg.delineate(record.signal, record.fs).to_pandas()
        >>> print(frame[["pr_ms", "qrs_ms"]].head(3).shape)
        (3, 2)
        """
        import pandas as pd

        columns = {name: self[name] for name in self}
        return pd.DataFrame({name: list(x) if x.ndim > 1 else x for name, x in columns.items()})
