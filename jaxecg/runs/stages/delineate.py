"""The stage that adds P, QRS and T to the beats, and their medians to the records."""

import numpy as np

from jaxecg.analysis.delineation import delineate_series
from jaxecg.analysis.series import BeatSeries
from jaxecg.runs.stages.interface import Output, Rows, Work
from jaxecg.tables import WAVE_MEDIANS


def apply(work: Work, series: BeatSeries) -> Output:
    waves = delineate_series(work.signals, work.stream, series, work.job.method)
    medians = {
        name: series.rows.medians(np.where(series.usable, waves.beats[name], np.nan))
        for name in WAVE_MEDIANS
    }
    tables = {
        "beats": Rows(waves.beats, series.rows.counts),
        "lead_waves": Rows(waves.leads, waves.lead_rows.counts),
        "records": Rows(medians),
    }
    return Output(tables, findings=waves)
