"""Names that a release had and today's code does not use. They are kept for programs that were written against them.

`bench/system/moved.py` forwards their old paths here. Nothing else in sepbench imports this package.
"""
