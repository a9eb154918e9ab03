"""HDF5 shards. The layout is in `jaxecg manual formats`."""
