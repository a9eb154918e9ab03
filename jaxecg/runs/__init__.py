"""Internal: resumable runs over whole databases. Only the workers import JAX.

The coordinator finds the records, compares them with what the output folder holds, and cuts the
rest into units of work. A worker opens a unit's records and applies the stages to them. If a record
turns out to be damaged while its samples are read, the stages begin again without it.

The worker writes a file for each table into a hidden folder; together they are a part. The
coordinator alone renames them into place, `records` last: a part exists when that file does.

`reconciling` decides what becomes of each record that the folder holds already. The rows of a
changed record leave their old part just before its new part appears. Since that rewrites several
files, the coordinator notes its intent first, and after a kill the next run completes it.
"""
