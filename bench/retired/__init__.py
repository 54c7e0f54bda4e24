"""This package keeps functions and classes that sepbench once released and no longer uses, for outside programs.

`bench/system/moved.py` forwards their old import paths here. Nothing else in sepbench imports this package.
"""
