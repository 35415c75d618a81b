"""Running tasks: checkpoints, signals, local cores and MPI."""
