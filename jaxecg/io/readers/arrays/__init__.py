"""Arrays of one record or of many, in .npy, .npz, MATLAB and HDF5 files."""
