"""Records as arrays of one shape on a device, for users' own functions."""
