"""This package runs work in child processes, so that a crash or a hang costs one cell and nothing else."""
