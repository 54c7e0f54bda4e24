"""A stand-in for `museval.version`. It names the release of museval whose calls we copy."""

VERSION = _version = "0.4.1"  # the second is museval's name for it
