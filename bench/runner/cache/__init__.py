"""This package stores finished cells, so that a later run can use them again.

A cell is found by its `keys`. The files and packages that it `depends` on must be unchanged. If a user's model or
suite made it, it must also pass `bench.runner.spot_check`.
"""
