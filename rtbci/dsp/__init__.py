"""Pure signal-processing kernels on plain arrays."""
