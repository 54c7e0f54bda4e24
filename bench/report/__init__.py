"""Making tables, figures and pages from stored scores. It never computes a score."""
