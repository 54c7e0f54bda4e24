"""This package fits the stereo source/filter model of Durrieu et al. 2009. Matrices are the paper's, transposed."""
