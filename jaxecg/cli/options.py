"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from jaxecg.errors import JaxEcgError
from jaxecg.io.storage.addresses import local_folder
from jaxecg.methods.registry import DETECTORS

PATH = click.Path(path_type=Path)
#: As text, since a Path would make one slash of the two in `s3://`.
ADDRESS = click.Path()
POSITIVE = click.FloatRange(min=0, min_open=True)


def together(*decorators: Callable[..., Any]) -> Callable[..., Any]:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def output(what: str, **more: Any) -> Callable[..., Any]:
    def on_a_disk(ctx: click.Context, param: click.Parameter, text: str | None) -> Path | None:
        return None if text is None else local_folder(text)

    return click.option(
        "-o", "--out", type=ADDRESS, callback=on_a_disk, help=what, required=not more, **more
    )


def refuse_given(results: str, done: str, *names: str) -> None:
    """Raises if the user has passed an option that only an analysis would heed."""
    source_of = click.get_current_context().get_parameter_source
    for name in names:
        if source_of(name) != click.core.ParameterSource.DEFAULT:
            flag = "set" if name == "settings" else name.replace("_", "-")
            raise JaxEcgError(f"{results}: results are {done} as they are; leave out --{flag}")


inputs = click.argument("inputs", nargs=-1, required=True, type=ADDRESS, metavar="INPUT...")
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
device = click.option(
    "--device",
    type=click.Choice(["cpu", "gpu", "tpu"]),
    help="By default, the best that JAX finds.",
)
record = click.option(
    "--record", help="The record's id or row, in a file or results that hold several."
)
hints = together(
    click.option("--fs", type=POSITIVE, metavar="HZ", help="The rate of files that state none."),
    click.option("--dataset", help="The array to read in HDF5, .npz and .mat files."),
    click.option(
        "--ids",
        metavar="FILE[:COLUMN]",
        help="The ids of an array's records: a list, a table's column, or an entry of its file.",
    ),
    click.option(
        "--lead-names",
        metavar="NAMES",
        help="For channels without names: their names with commas, or a file that lists them.",
    ),
    click.option("--unit", help="The unit of leads that state none, such as mV or 4.88uV."),
)
settings = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="NAME=VALUE",
    help="Change one of the parameters that `jaxecg methods` lists. May be repeated.",
)
analysis = together(
    click.option(
        "--method", type=click.Choice(list(DETECTORS)), default="fusion", show_default=True
    ),
    settings,
    click.option(
        "--lead",
        help="A name, an index from 0, several with commas, or all. By default the first ECG lead.",
    ),
    click.option(
        "--time-scale",
        type=POSITIVE,
        default=1.0,
        metavar="FACTOR",
        help="How many times faster than a human's the heart is; 6 suits a mouse.",
    ),
)
