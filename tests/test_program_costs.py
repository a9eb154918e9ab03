"""Speed is not lost a little at a time: the compiler's counts stay near those of a table."""

import json
import os
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import in_new_process

from tools.program_costs import COUNTED_WITH, TABLE, costs_of

REMEDY = "if that is meant, run `python -m tools.program_costs`, and say why in the commit"


@pytest.mark.skipif(
    not jax.__version__.startswith(f"{COUNTED_WITH}."), reason=f"the table is of JAX {COUNTED_WITH}"
)
def test_the_default_programs_cost_what_the_table_says():
    # The counts precede LLVM's optimisations, which stay off, but follow XLA's kind of fusion.
    env = os.environ | {"XLA_FLAGS": ""}
    command = sys.executable, "-m", "tools.program_costs", "--print"
    counted = json.loads(in_new_process(*command, cwd=Path(__file__).parent.parent, env=env).stdout)
    table = json.loads(TABLE.read_text())
    assert counted.keys() == table.keys(), REMEDY
    for program, costs in table.items():
        assert counted[program] == pytest.approx(costs, rel=0.1), f"{program} has changed; {REMEDY}"


def test_the_counts_follow_the_work_and_see_into_loops():
    def products(count):
        def step(x):
            for _ in range(count):
                x = x @ np.tri(64, dtype=np.float32)
            return x

        def loop(x):
            return jax.lax.while_loop(lambda x: x[0, 0] < 9, step, x)

        return costs_of(jax.jit(loop).lower(jnp.ones((512, 64))).compile())

    two, six = products(2), products(6)
    assert six["operations"] - two["operations"] == pytest.approx(4 * 2 * 64, rel=0.02)
    assert (six["kernels"] - two["kernels"]) * 512 * 64 == pytest.approx(4, abs=0.1)
    assert six["bytes"] > 2 * two["bytes"]
