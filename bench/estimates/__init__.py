"""Fitting a system's outputs to the track, aligning them, and naming likely slips."""
