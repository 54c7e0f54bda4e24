"""`museval.version`: the release whose calls these are."""

_version = "0.4.1"
