"""The stereo source/filter model of Durrieu et al. 2009. Matrices are the transposes of the paper's."""
