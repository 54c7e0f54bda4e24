"""Child processes, so that a crash or a hang costs one cell and nothing else."""
