"""`wide_table`: one row for each ECG."""

from pathlib import Path
from typing import Any

import pyarrow as pa

from jaxecg.api.analysis import Analysis
from jaxecg.api.table import Table
from jaxecg.io.storage.addresses import PathLike
from jaxecg.runs.results import Results
from jaxecg.runs.wide import SOURCES, leads_in, wide_parts, widened


def wide_table(results: PathLike | Analysis) -> Any:
    """Join the results into one row for each ECG, as ``jaxecg export --wide`` does.

    A row has the record's quality, rate and rhythm, its intervals and axes, the status and the
    heights of each lead, such as `r_mv_V5`, and its file's metadata. It has those parts that the
    run was asked for, by `measure`, `rhythm` and `metadata`. A record that failed keeps its row.

    Parameters
    ----------
    results : path or Analysis
        The folder that `run` wrote, or what `analyse` or `analyse_batch` returned.

    Returns
    -------
    pandas.DataFrame
        The rows, in the order of the table `records`. `jaxecg manual measurements` lists the
        columns.

    Raises
    ------
    JaxEcgError
        If the folder holds no results, or one of its tables is damaged.

    Examples
    --------
    >>> import jaxecg
    >>> record = jaxecg.read("jaxecg-demo/twelve-leads")  # written by `jaxecg demo`
    >>> found = jaxecg.analyse(record.signal, record.fs, measure=True, leads=record.leads)
    >>> rows = jaxecg.wide_table(found)
    >>> print(len(rows), rows.acceptable[0], rows.status_V5[0])
    1 True ok
    """
    if not isinstance(results, Analysis):
        return pa.concat_tables(wide_parts(Results(Path(results)))).to_pandas()
    tables = {
        x: _in_arrow(member_table)
        for x in SOURCES
        if (member_table := getattr(results, x, None)) is not None
    }
    leads = leads_in([tables["lead_measurements"]] if "lead_measurements" in tables else ())
    return widened(tables, leads).to_pandas()


def _in_arrow(table: Table) -> pa.Table:
    return pa.table(
        {
            name: pa.array(x.tolist(), pa.string()) if x.dtype.kind in "OU" else x
            for name, x in dict(table).items()
        }
    )
