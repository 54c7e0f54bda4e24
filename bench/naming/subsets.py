"""The folders that split a dataset, or a folder of estimates, into training, validation and test tracks."""

import re

SUBSETS = ("train", "valid", "test")

_NAMES = {"train": r"tr|train(ing|-\d+)?", "valid": r"cv|dev|val(id(ation)?)?", "test": r"tt|test(ing)?"}


def subset_called(name: str) -> str:
    """`valid` for `val` or `cv`, and so on. Empty for any other name."""
    return next((subset for subset, names in _NAMES.items() if re.fullmatch(names, name.lower())), "")
