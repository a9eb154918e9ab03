"""The command line. Commands import what they need when they run, so that --help is instant."""

import atexit
import gc
import os
import sys
from typing import Any

import click

from jaxecg.cli.bench import bench
from jaxecg.cli.bulk import pack, run
from jaxecg.cli.demo import demo
from jaxecg.cli.evaluate import evaluate
from jaxecg.cli.info import info
from jaxecg.cli.manual import manual
from jaxecg.cli.methods import methods
from jaxecg.cli.results import export, report
from jaxecg.cli.single import detect, plot
from jaxecg.engine.notice import noticing
from jaxecg.errors import JaxEcgError
from jaxecg.version import __version__


class _Commands(click.Group):
    def __call__(self, *arguments: Any, **settings: Any) -> Any:
        # Importing JAX makes many lasting objects. Collections, also at exit, would walk them all.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
        return super().__call__(*arguments, **settings)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with noticing(True):
                return super().invoke(ctx)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(0)
        except (JaxEcgError, OSError) as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(2)
        except KeyboardInterrupt:
            click.echo("Interrupted. Finished work is kept; repeat the command to go on.", err=True)
            ctx.exit(130)


@click.group(
    cls=_Commands,
    commands=[
        bench, demo, detect, evaluate, export, info, manual, methods, pack, plot, report, run
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)  # fmt: skip
@click.version_option(__version__, prog_name="jaxecg")
def main() -> None:
    """Find beats and waves in ECG, from one file to a whole archive. Not a medical device.

    The exit code is 0 if all went well, 1 if some records failed, and 2 if the command itself did.
    """
