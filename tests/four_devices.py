"""Runs shards on four forced host devices that claim a GPU's memory, and prints what they did.

The detector marks every fourth slot, since compiling a real one for each device would take minutes.
"""

import json
import os
import sys
from collections import Counter
from pathlib import Path

os.environ["XLA_FLAGS"] += " --xla_force_host_platform_device_count=4"

import jax.numpy as jnp
import numpy as np

import jaxecg
from jaxecg.engine import devices, feeder
from jaxecg.engine.kernel import Kernel
from jaxecg.methods.common.marks import Detections
from jaxecg.methods.common.quality import USABLE
from jaxecg.runs import plan
from jaxecg.stages.detect import detection


def every_fourth_slot(tile):
    slot = jnp.arange(tile.recorded.shape[2])
    position = jnp.where(tile.recorded[:, 0] & (slot % 4 == 0), slot * tile.per_slot, -1)
    ones = jnp.ones(position.shape)
    complexes = jnp.stack([0 * ones, ones, 0 * ones, 0 * ones, ones, ones], axis=1)[:, :, None]
    return Detections(position, ones, jnp.full(position.shape, USABLE, jnp.int8), complexes)


def send(self, stored, real=feeder.Feeder.send):
    sent = real(self, stored)
    (device,) = sent.samples.devices()
    rows[device.id] += len(stored.span)
    filled[device.id] += int(np.count_nonzero(stored.span[:, 1]))
    return sent


feeder.memory_of, feeder.Feeder.send = lambda device: 80 << 30, send
devices.memory_of = feeder.memory_of
detection.beat_kernel = lambda *_: Kernel("every_fourth_slot", every_fourth_slot)
# Units far smaller than a batch.
plan._FEWEST_BYTES = plan._MOST_BYTES = 400_000
plan._LARGER = 1
report = {}
for shards in map(Path, sys.argv[1:]):
    rows, filled = Counter(), Counter()
    summary = jaxecg.run(shards, shards.with_suffix(".out"), workers=1)
    report[shards.name] = {"rows": rows, "filled": filled, **vars(summary)}
print(json.dumps(report))
