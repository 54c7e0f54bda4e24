"""Results stored for later runs. Each is a *cell*: one algorithm's scores on one track under one suite.

A result is looked up by a hash from `keys`. It is used only if the files, packages and variables that were read to
make it are unchanged (`depends`). A user's model or suite must also repeat its answer on one track (`spot_check`).
"""
