"""The kernels that are built in."""
