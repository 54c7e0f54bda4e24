"""This package implements PEASS (Emiya, Vincent, Harlander and Hohmann 2011), with the settings of its version 2."""
