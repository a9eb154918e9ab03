"""The result of `delineate`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Shaped


class Table:
    """Named NumPy columns with one row a beat. `len` counts beats, and iterating gives names."""

    def __init__(
        self, columns: Mapping[str, np.ndarray], rows: slice, leads: Sequence["Table"] = ()
    ) -> None:
        self._columns, self._rows = columns, rows
        #: For a signal of several leads, a table for each, on the same beats.
        self.leads = tuple(leads)

    @property
    def columns(self) -> list[str]:
        return list(self._columns)

    def keys(self) -> list[str]:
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
        """The columns as a pandas DataFrame."""
        import pandas as pd

        return pd.DataFrame({name: self[name] for name in self})
