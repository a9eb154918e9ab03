"""The compiler's count of the work in each default program, and the table that holds it.

Running this rewrites the table. With `--print` the counts are only printed, as JSON.
"""

import json
import re
import sys
from pathlib import Path
from unittest.mock import patch

import jax
import numpy as np

import jaxecg
from jaxecg.engine import compiler, program_cache
from jaxecg.io.leads import STANDARD_LEADS
from jaxecg.synthetic.ecg import synthesise

TABLE = Path(__file__).parent.parent / "tests" / "program_costs.json"
#: The instructions that a CPU runs as a kernel of their own.
_KERNEL = re.compile(r" (?:fusion|dot|convolution|copy|sort|custom-call)\(")
_COMPUTATION = re.compile(r"^(?:ENTRY )?(%[\w.-]+) \((.*?)^}", re.MULTILINE | re.DOTALL)
#: A computation that is the inside of a fusion.
_FUSED = re.compile(r" fusion\(.*calls=(%[\w.-]+)")

#: The table holds for this release of JAX. Another fuses differently, and needs a new table.
COUNTED_WITH = "0.10"

Costs = dict[str, dict[str, float]]


def _use_the_defaults() -> None:
    """Analyses a long record in all stages, its stored integers, twelve leads, and a strip."""
    holter, strip = synthesise(1800, 360).signal, synthesise(10, 500).signal
    # A lead that comes off has its stretch examined for arrests.
    holter[3600:7200] = 0
    jaxecg.analyse_batch([holter], 360, hrv=True, waves=True)
    jaxecg.detect_batch([np.round(200 * holter).astype(np.int16)], 360)
    for method in ("fusion", "wavelet_morphology"):
        jaxecg.denoise(holter, 360, method)
    leads = np.repeat(strip[:, None], len(STANDARD_LEADS), axis=1)
    jaxecg.analyse_batch([leads], 500, measure=True, leads=STANDARD_LEADS, unit="mV")
    jaxecg.detect(strip, 500)


def count_kernels(text: str) -> int:
    """The kernels in a compiled program's text.

    Those in a loop count once, as operations and bytes do.
    """
    fused = set(_FUSED.findall(text))
    computations = _COMPUTATION.findall(text)
    return sum(len(_KERNEL.findall(body)) for name, body in computations if name not in fused)


def costs_of(program: jax.stages.Compiled) -> dict[str, float]:
    """A program's costs for each value of its largest argument, which on tiles is a sample."""
    values = max(np.prod(argument.shape) for argument in jax.tree.leaves(program.args_info))
    counted = program.cost_analysis()
    totals = {
        "operations": counted["flops"],
        "bytes": counted["bytes accessed"],
        "kernels": count_kernels(program.as_text()),
    }
    return {name: float(f"{total / values:.4g}") for name, total in totals.items()}


def program_costs() -> Costs:
    """The costs of each default program, by its name, which ends with its shape."""
    costs: Costs = {}
    tuned = compiler._tuned

    def counting(*arguments: object) -> jax.stages.Compiled:
        program = tuned(*arguments)
        name = re.findall(r"HloModule jit_(\w+)", program.as_text())[0]
        costs[name] = costs_of(program)
        return program

    with (
        patch.object(compiler, "_tuned", counting),
        patch.object(program_cache, "entry_for", lambda *_: None),
    ):
        _use_the_defaults()
    return costs


if __name__ == "__main__":
    text = json.dumps(program_costs(), indent=2, sort_keys=True) + "\n"
    sys.stdout.write(text) if "--print" in sys.argv else TABLE.write_text(text)
