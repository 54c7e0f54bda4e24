"""This package lets the runner treat a function, a program or a folder of estimates as an algorithm."""
