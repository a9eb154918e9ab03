"""The stage that makes each record's median beat, and measures it."""

from jaxecg.analysis.measurement_tables import as_tables
from jaxecg.analysis.measuring import measured_groups
from jaxecg.analysis.series import BeatSeries
from jaxecg.runs.stages.interface import Output, Rows, Work


def apply(work: Work, series: BeatSeries) -> Output:
    stored = [record.leads for record in work.records]
    groups = measured_groups(work.signals, stored, work.stream, series, work.job.time_scale)
    found = as_tables(groups, stored, series)
    return Output(
        {
            "measurements": Rows(found.records),
            "lead_measurements": Rows(found.leads, found.lead_rows.counts),
            "median_beats": found.median_beats,
        }
    )
