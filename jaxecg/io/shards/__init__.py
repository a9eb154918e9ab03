"""HDF5 shards. The layout is in docs/formats.md."""
