"""Heart rate variability of records: window by window, and as a whole."""

import numpy as np

from jaxecg.engine.ragged import Ragged
from jaxecg.engine.stage import Rows
from jaxecg.methods.hrv.parameters import WINDOW_S
from jaxecg.methods.registry import VARIABILITY
from jaxecg.stages.hrv.columns import HRV_MEASURES, WHOLE_RECORD
from jaxecg.stages.hrv.long_spans import long_spectrum
from jaxecg.stages.hrv.spans import Measures, NnSeries, Spans

#: SDANN and the SDNN index need this many windows, each of at least this share of the full length.
_FEWEST_WINDOWS, _WHOLE = 3, 0.98
_IN_TIME = ("mean_nn_ms", "pnn50_percent", "triangular_index")


def hrv_tables(series: NnSeries, window_s: float) -> dict[str, Rows]:
    """The HRV rows by table. A record without beats has no window."""
    (record,), count = series.rows.counts.nonzero(), len(series.duration_s)
    records = Spans(record, np.zeros(len(record)), series.duration_s[record])
    windows, rows = records.windows(window_s)
    measures = series.measures(windows, tuple(HRV_MEASURES), window_s)
    by_record = Ragged(np.bincount(windows.record, minlength=count))

    whole = {name: np.full(count, np.nan) for name in WHOLE_RECORD}
    is_long = records.seconds * series.time_scale >= VARIABILITY.parameters.shortest_whole_s
    if is_long.any():
        long, usual_s = records.only(is_long), WINDOW_S / series.time_scale
        at_hand = {name: x[rows.repeat(is_long)] for name, x in measures.items()}
        measured = long_spectrum(series, long, at_hand if window_s == usual_s else None)
        measured |= series.measures(long, _IN_TIME, usual_s)
        for name, values in whole.items():
            values[long.record] = measured[name]
    columns = {"start_s": windows.start_s, "stop_s": windows.stop_s, **measures}
    over_windows = _over_windows(measures, by_record, windows.seconds >= _WHOLE * window_s)
    return {"hrv": Rows(columns, by_record.counts), "records": Rows(over_windows | whole)}


def _over_windows(measures: Measures, windows: Ragged, is_whole: np.ndarray) -> Measures:
    mean, sd = (np.where(is_whole, measures[name], np.nan) for name in ("mean_nn_ms", "sdnn_ms"))
    is_long = windows.known(mean) >= _FEWEST_WINDOWS
    sdann = np.sqrt(windows.means((mean - windows.repeat(windows.means(mean))) ** 2, ddof=1))
    return {
        "sdann_ms": np.where(is_long, sdann, np.nan),
        "sdnn_index_ms": np.where(is_long, windows.means(sd), np.nan),
    }
