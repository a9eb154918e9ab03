"""Measure, and rewrite the tables in docs/. Without names, everything is measured.

Needs the bench extra, Linux, and the databases in JAXECG_DATA.
"""

import os
import subprocess
import sys
from functools import partial

import click

#: The modules behind each topic, and the cores that each may use.
PAGES = {
    "accuracy": {
        "accuracy": 2,
        "rhythm": 2,
        "locked": 2,
        "measurements": 2,
        "quality": 2,
        "noise": 1,
        "failures": 2,
    },
    "holter": {"holter": 2},
    "papers": {"papers": 2, "ideas": 2, "agreement": 2, "denoising": 2},
    "performance": {
        "speed": 1,
        "cores": 2,
        "rhythm_speed": 1,
        "profile": 1,
        "waiting": 2,
        "databases": 2,
        "measure_speed": 2,
        "own_stages": 2,
    },
    "scale": {"scale": 2, "reading": 2, "feeding": 1},
    "readme": {"picture": 2},
}
CORES = {module: cores for page in PAGES.values() for module, cores in page.items()}


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list({**PAGES, **CORES})))
def main(names: tuple[str, ...]) -> None:
    allowed = sorted(os.sched_getaffinity(0))
    for module in [module for name in names or PAGES for module in PAGES.get(name, [name])]:
        # Pinned from its start, so that every thread of every library is.
        pin = partial(os.sched_setaffinity, 0, allowed[: CORES[module]])
        command = [sys.executable, "-m", f"benchmarks.{module}"]
        if code := subprocess.run(command, preexec_fn=pin, check=False).returncode:
            raise SystemExit(code)


if __name__ == "__main__":
    main()
