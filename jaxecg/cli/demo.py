"""`jaxecg demo`."""

from pathlib import Path

import click

import jaxecg
from jaxecg.cli import options
from jaxecg.cli.bulk import print_summary
from jaxecg.cli.evaluate import print_rhythm_scores, print_scores
from jaxecg.cli.printing import exit_if_failed
from jaxecg.cli.results import report


@click.command()
@options.output("The folder for everything.", default="jaxecg-demo", show_default=True)
@click.pass_context
def demo(ctx: click.Context, out: Path) -> None:
    """Make a synthetic database with known beats, labels and waves; pack, run and score it."""
    from jaxecg.evaluation.records import evaluate_results
    from jaxecg.evaluation.scoring import Trial
    from jaxecg.io.results.folder import Results
    from jaxecg.synthetic.database import write_database, write_twelve_leads

    data, shards, results = out / "data", out / "shards", out / "results"
    click.echo(f"{write_database(data)} synthetic records: {click.format_filename(data)}")
    write_twelve_leads(twelve := out / "twelve-leads")
    click.echo(f"A twelve-lead record, to try --measure on: {click.format_filename(twelve)}")
    print_summary(jaxecg.pack(data, shards), shards, packed=True)
    summary = jaxecg.run(shards, results, waves=True, hrv=True, overwrite=True, progress=True)
    print_summary(summary, results, packed=False)
    exit_if_failed(summary.failed)
    beats, waves = (
        evaluate_results(Results(results), trial)
        for trial in (Trial(rhythm=True), Trial(waves=True))
    )
    for evaluation in (beats, waves):
        click.echo()
        print_scores(evaluation, per_record=False)
    click.echo()
    print_rhythm_scores(beats)
    click.echo()
    ctx.invoke(report, results=results, out=out / "report.html")
