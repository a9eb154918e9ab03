"""The stage that adds P, QRS and T to the beats, and their medians to the records."""

from jaxecg.analysis.delineation import delineate_series, wave_medians
from jaxecg.analysis.series import BeatSeries
from jaxecg.runs.stages.interface import Output, Rows, Work


def apply(work: Work, series: BeatSeries) -> Output:
    waves = delineate_series(work.signals, work.stream, series, work.job.method)
    tables = {
        "beats": Rows(waves.beats, series.rows.counts),
        "lead_waves": Rows(waves.leads, waves.lead_rows.counts),
        "records": Rows(wave_medians(waves.beats, series, work.job.time_scale)),
    }
    return Output(tables, findings=waves)
