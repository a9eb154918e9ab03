"""The default denoiser, `fusion`."""
