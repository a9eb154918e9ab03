"""Rebuild the shipped weights, and the weights that the out-of-fold figures come from."""

from pathlib import Path

import click
from loky import ProcessPoolExecutor

from training.recipes import HELD_OUT, LACKS, TRAINERS, train_network


@click.command(help=__doc__)
@click.argument("networks", nargs=-1, type=click.Choice(list(TRAINERS)))
@click.option("--data", envvar="JAXECG_DATA", default="data", type=click.Path(path_type=Path))
@click.option(
    "--only",
    multiple=True,
    type=click.Choice(list(HELD_OUT)),
    help="Train only this fold's weights, those without the locked patients, or the shipped ones.",
)
def main(networks: tuple[str, ...], data: Path, only: tuple[str, ...]) -> None:
    for network in networks or TRAINERS:
        if sets := [name for name in only or HELD_OUT if name not in LACKS.get(network, ())]:
            # In a fresh process, the examples are made with the weights that were just trained.
            with ProcessPoolExecutor(1) as process:
                process.submit(train_network, network, data, sets).result()


if __name__ == "__main__":
    main()
