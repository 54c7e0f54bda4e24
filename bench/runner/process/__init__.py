"""Running work in child processes, so that a crash or a hang fails only one algorithm on one track."""
