"""Finished cells, and the three tests that one must pass to be used again.

It is found by its `keys`. The files and packages that it `depends` on must be as they were. And if it is of a
user's model, that model must pass the `spot_check`.
"""
