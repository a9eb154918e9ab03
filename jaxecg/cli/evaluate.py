"""`jaxecg evaluate`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from jaxecg.cli import options
from jaxecg.cli.printing import exit_if_failed, print_json, print_table
from jaxecg.cli.setting import with_settings
from jaxecg.errors import JaxEcgError
from jaxecg.words import counted

if TYPE_CHECKING:
    from jaxecg.evaluation.scoring import Evaluation
    from jaxecg.runs.results import Results

_COUNTS = {"tp": "TP", "fp": "FP", "fn": "FN", "se": "Se %", "ppv": "PPV %", "f1": "F1 %"}
_ERRORS = {"mean_error_ms": "mean ms", "sd_error_ms": "SD ms", "mean_abs_error_ms": "mean abs ms"}
_EPISODES = {
    "af": "atrial fibrillation, s",
    "flutter": "atrial flutter, s",
    "paced": "pacing, s",
    "vf": "ventricular fibrillation, s",
    "pause": "asystole in a pause, s",
}
_SEEN = (
    "The shipped weights were trained on mitdb, svdb, qtdb, cudb, vfdb, LUDB, chapman, cinc2015 "
    "and cinc2017, and on nstdb's noise. "
    "`jaxecg manual accuracy` has the figures for patients that the weights never saw."
)


def print_scores(evaluation: "Evaluation", per_record: bool) -> None:
    figures = evaluation.figures()
    if evaluation.waves:
        rows = [{"name": name, **score} for name, score in figures["pooled"].items()]
    else:
        rows = [{"name": record["record"], **record} for record in figures["records"] if per_record]
        rows.append({"name": "pooled", **figures["pooled"]})
    print_table(rows, {"name": "point" if evaluation.waves else "record", **_COUNTS, **_ERRORS})


def print_rhythm_scores(evaluation: "Evaluation") -> None:
    figures = evaluation.figures()["pooled"].get("rhythm", {})
    rows = [
        {"name": _EPISODES.get(name, name), "sp": None, **figure}
        | {k: round(figure[k]) for k in ("tp", "fp", "fn") if figure[k] is not None}
        for name, figure in figures.items()
    ]
    print_table(rows, {"name": "label", **_COUNTS, "sp": "Sp %"})


def _results_among(inputs: tuple[str, ...], waves: bool, rhythm: bool) -> "Results | None":
    from jaxecg.io.parts import read_settings
    from jaxecg.runs.results import Results

    folders = [x for x in inputs if (read_settings(Path(x)) or {}).get("kind") == "results"]
    if not folders:
        return None
    if len(inputs) > 1:
        raise JaxEcgError(f"{folders[0]}: results are scored alone; leave out the other inputs")
    options.refuse_given(folders[0], "scored", "method", "settings", "lead", "time_scale")
    results = Results(Path(folders[0]))
    for name, is_wanted in (("waves", waves), ("rhythm", rhythm)):
        if is_wanted and not results.settings.get(name):
            raise JaxEcgError(f"{folders[0]}: its run had no --{name}; run again with it")
    return results


@click.command()
@options.inputs
@options.analysis
@click.option("--waves", is_flag=True, help="Score P, QRS and T instead of beats.")
@click.option("--rhythm", is_flag=True, help="Also score the beats' labels, and the episodes.")
@click.option(
    "--annotator",
    metavar="EXTENSION",
    help="The labels' file extension. By default atr; with --waves each lead's name, or else q1c.",
)
@click.option("--ec57", is_flag=True, help="Skip the first five minutes, as ANSI/AAMI EC57 does.")
@options.as_json
def evaluate(
    inputs: tuple[str, ...],
    method: str,
    settings: tuple[str, ...],
    lead: str | None,
    time_scale: float,
    waves: bool,
    rhythm: bool,
    annotator: str | None,
    ec57: bool,
    as_json: bool,
) -> None:
    """Score a method against the WFDB annotation files beside the records.

    Points are paired one to one within 150 ms. No beat counts in ventricular flutter. The labels
    of a record that fails count as missed. INPUT may also be the results folder of a run, whose
    beats are scored as they are.
    """
    from jaxecg.evaluation.records import evaluate_records, evaluate_results
    from jaxecg.evaluation.scoring import Trial

    chosen = with_settings(method, settings)
    if waves and rhythm:
        raise click.UsageError("--waves and --rhythm are scored against different files; pass one")
    trial = Trial(chosen, lead, waves, annotator, ec57, time_scale, rhythm)
    about = {"method": method, "parameters": chosen.parameters}
    if results := _results_among(inputs, waves, rhythm):
        evaluation, method = evaluate_results(results, trial), results.settings["method"]
        about = {"method": method, "parameters": results.settings["parameters"].get("detect")}
    else:
        evaluation = evaluate_records(inputs, trial)
    if as_json:
        print_json({**about, "ec57": ec57, **evaluation.figures()})
    else:
        print_scores(evaluation, per_record=True)
        if rhythm:
            click.echo()
            print_rhythm_scores(evaluation)
    if evaluation.unlabelled:
        one, several = "record has no labels and was", "records have no labels and were"
        click.echo(f"{counted(len(evaluation.unlabelled), one, several)} left out.", err=True)
    if missed := evaluation.failed.keys() & evaluation.scores:
        click.echo(f"Failed records whose labels count as missed: {len(missed)}.", err=True)
    if unscored := evaluation.failed.keys() - evaluation.scores:
        click.echo(f"Failed records left out for lack of labels: {len(unscored)}.", err=True)
    if method == "fusion" or rhythm:
        click.echo(_SEEN, err=True)
    exit_if_failed(evaluation.failed)
