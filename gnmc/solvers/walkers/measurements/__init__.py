"""Kernels that measure the walkers: moments, forward walking and long hops."""
