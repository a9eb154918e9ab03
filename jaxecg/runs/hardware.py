"""What this machine has, found out without starting JAX in this process."""

import importlib.metadata
import importlib.util
import os
import subprocess
import sys

#: The share of each GPU's memory that a JAX process takes by default.
_MEMORY_SHARE = 0.75
_MEMORY_SETTINGS = ("XLA_CLIENT_MEM_FRACTION", "XLA_PYTHON_CLIENT_MEM_FRACTION")


def jax_would_look_for_accelerators() -> bool:
    """JAX starts every kind of device that it has a plugin for, whichever is then used."""
    if os.environ.get("JAX_PLATFORMS") == "cpu":
        return False
    modules = map(importlib.util.find_spec, ("jax_plugins", "libtpu"))
    return any(modules) or bool(importlib.metadata.entry_points(group="jax_plugins"))


def uses_accelerator(device: str | None) -> bool:
    """A plugin proves none: a cluster's nodes share one installation. So a process looks."""
    if device or not jax_would_look_for_accelerators():
        return device not in (None, "cpu")
    asked = subprocess.run(
        [sys.executable, "-c", "import jax; print(jax.default_backend())"],
        env=os.environ | {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"},
        capture_output=True,
        check=False,
    )
    # If JAX cannot start there, it will say why in this process.
    return asked.stdout.split()[-1:] != [b"cpu"]


def worker_environment(accelerated: bool, workers: int) -> dict[str, str]:
    """Workers share an accelerator's memory, or else never start it."""
    if not accelerated:
        return {"JAX_PLATFORMS": "cpu"}
    if any(name in os.environ for name in _MEMORY_SETTINGS):
        return {}
    return {_MEMORY_SETTINGS[-1]: f"{_MEMORY_SHARE / workers:.4f}"}
