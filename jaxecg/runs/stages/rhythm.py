"""The stage that labels the beats, finds the episodes, and takes SDNN and RMSSD by the labels."""

from jaxecg.analysis.episodes import find_episodes, rhythm_summary
from jaxecg.analysis.labelling import label_series
from jaxecg.analysis.series import BeatSeries
from jaxecg.analysis.variability import nn_statistics
from jaxecg.methods.registry import LABELLER
from jaxecg.runs.stages.interface import Output, Rows, Work


def apply(work: Work, series: BeatSeries) -> Output:
    time_scale = work.job.time_scale
    labels = label_series(work.stream, series, time_scale)
    label, _, fibrillation = labels
    is_nn = labels.normal_to_normal(series, time_scale)
    episodes = find_episodes(series, label, fibrillation, LABELLER.parameters, time_scale)
    tables = {
        "beats": Rows(labels.columns(), series.rows.counts),
        "episodes": Rows(*episodes),
        "records": Rows(rhythm_summary(series, label, fibrillation) | nn_statistics(series, is_nn)),
    }
    return Output(tables, findings=is_nn)
