"""Internal: tiles, batches, devices and stitching. It knows no method, and nothing of hearts.

A tile has one of five lengths, from 11 s to 11 minutes. A long record is cut into tiles with a halo
of 128 slots (23 s) of context at each end, and no method looks farther, so cuts do not show. Each
slot is owned by one tile, and stitching joins what the tiles found in their own slots. What must
hold for a whole record, such as which deflection is marked, is settled after stitching. Positions
are int32 within a tile and int64 outside.

The `:paper` methods learn from a whole record, so a cut changes their results. For them a sixth
length of tile holds 32 minutes, and a record is cut only beyond that.

A signal is a record as the stages take it, and its waveform is what the engine reads of it. The
stages get both as columns. The records of a shard that differ only in place, length and gain are
one slab: it is opened once and read in long stretches, and no Python object is made for any of its
records. Files, arrays, and samples wider than 16 bits are opened one by one.

    units read side by side -> shared batches -> a feeder for each device -> units stitch and write

At most three batches wait for each device, and while that many wait, no new unit begins. That
limits the memory. A batch goes to the device that has had the least work. Each device has a feeder
with two threads, so one batch is sent or fetched while another computes. It waits once for a kernel
and all its steps. Whatever XLA reports as an error there becomes a `DeviceError`, which stops a
run.

Integers are sent as they are stored, and leads that are adjacent in a shard stay so. The device
cuts them into tiles, takes off their offsets, converts them, and closes the gaps of a whole batch.
Floats lose their offset on the host, since a device has no float64.

A stream is a unit's waveforms on their way through the pipeline. If several stages need them, their
batches stay on the device from one kernel to the next, so each is sent once. Such batches may take
a quarter of a device's memory, or 64 MB on a CPU; samples beyond that are read again. The labels
need only the decimated signal, which the detector's program gives as well if it fits into 64 MB.

CPU workers need no feeder threads, since their processes already overlap one another. Nor do the
batch functions on a CPU, where each core takes a group of the records. A single array of up to 33 s
without gaps skips the pipeline: one program gives its final beats.

A compiled program is kept on disk under a digest of the installed code, its function's name and
settings, its shapes and the machine. So a kernel is a function at the top of a module, or a
`partial` of one. A closure works too, but is compiled in every process.
"""
