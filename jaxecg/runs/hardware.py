"""What this machine has, found out without starting JAX in this process."""

import importlib.metadata
import importlib.util
import json
import os
import shutil
import subprocess
import sys
from typing import NamedTuple

from jaxecg.arithmetic import ceil_div
from jaxecg.errors import DeviceError

#: The share of each GPU's memory that a JAX process takes by default.
_MEMORY_SHARE = 0.75
_MEMORY_SETTINGS = ("XLA_CLIENT_MEM_FRACTION", "XLA_PYTHON_CLIENT_MEM_FRACTION")
#: A worker gets at least this much of that share. The rest of the card holds their CUDA contexts.
_WORKER_BYTES = 2 << 30
_PROBE = """
import jax, json, sys
devices = jax.local_devices(backend=sys.argv[1] or None)
for own in devices:
    (jax.device_put(1, own) + 1).block_until_ready()
limits = [(own.memory_stats() or {}).get("bytes_limit", 0) for own in devices]
print(json.dumps([(str(own), own.local_hardware_id, n) for own, n in zip(devices, limits)]))
"""


def jax_would_look_for_accelerators() -> bool:
    """Whether JAX has a plugin for an accelerator.

    JAX starts every kind of device that it has a plugin for, whichever is then used.
    """
    if os.environ.get("JAX_PLATFORMS") == "cpu":
        return False
    modules = map(importlib.util.find_spec, ("jax_plugins", "libtpu"))
    return any(modules) or bool(importlib.metadata.entry_points(group="jax_plugins"))


class Accelerators(NamedTuple):
    """The accelerators of one machine. Nothing is known of them if JAX cannot start."""

    #: The numbers of its CUDA cards, if several processes may use each.
    shared_cards: tuple[int, ...] = ()
    #: What JAX would take of the smallest, in bytes.
    memory: int = 0

    @property
    def most_workers(self) -> int:
        """The most worker processes that the cards can serve.

        A share of the memory that the user has set leaves room for one on each card.
        """
        on_each = 1 if _is_memory_set() else max(self.memory // _WORKER_BYTES, 1)
        return max(len(self.shared_cards) * on_each, 1)


def _probe(device: str | None) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        [sys.executable, "-c", _PROBE, device or ""],
        env=os.environ | {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"},
        capture_output=True,
        text=True,
        errors="replace",
        check=False,
    )


def find_accelerators(device: str | None) -> Accelerators | None:
    """The machine's accelerators, or None.

    A plugin proves none: a cluster's nodes share one installation. So a process looks.
    """
    if device == "cpu" or not (device or jax_would_look_for_accelerators()):
        return None
    if (asked := _probe(device)).returncode:
        # JAX will say why in this process.
        return Accelerators()
    names, numbers, memories = zip(*json.loads(asked.stdout.splitlines()[-1]), strict=True)
    if "cpu" in names[0].lower():
        return None
    can_share = names[0].startswith("cuda") and not _are_exclusive()
    return Accelerators(numbers if can_share else (), min(memories))


def _are_exclusive() -> bool:
    """Whether the cards serve only one process each, as some clusters set them."""
    if not (program := shutil.which("nvidia-smi")):
        return False
    command = [program, "--query-gpu=compute_mode", "--format=csv,noheader"]
    return b"exclusive" in subprocess.run(command, capture_output=True, check=False).stdout.lower()


def check_devices(device: str | None) -> None:
    """Raises if a device has failed.

    It follows a worker's death, which a failing device can cause.
    """
    if (asked := _probe(device)).returncode:
        cause = asked.stderr.strip().rpartition("\n")[2][:200]
        raise DeviceError.of(device or "accelerator", cause or f"exit code {asked.returncode}")


def division(accelerators: Accelerators | None, workers: int) -> tuple[dict[str, str], list[str]]:
    """The workers' environment, and the groups of cards that they take in turn.

    Those on one card share its memory. On a CPU they never start an accelerator.
    """
    if accelerators is None:
        return {"JAX_PLATFORMS": "cpu"}, []
    groups = min(workers, len(accelerators.shared_cards))
    cards = [",".join(map(str, accelerators.shared_cards[k::groups])) for k in range(groups)]
    share = f"{_MEMORY_SHARE / ceil_div(workers, groups or 1):.4f}"
    return {} if _is_memory_set() else {_MEMORY_SETTINGS[-1]: share}, cards


def _is_memory_set() -> bool:
    return any(name in os.environ for name in _MEMORY_SETTINGS)
