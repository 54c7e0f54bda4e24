"""This module stands in for `museval.version`. It names the release of museval whose calls we copy."""

_version = "0.4.1"
