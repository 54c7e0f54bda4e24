"""Each public name is documented as in librosa, with an example that runs as it is written."""

import doctest
import inspect
import re

import pytest

import bench
from bench import functional

PUBLIC = {f"{home.__name__}.{name}": getattr(home, name) for home in (bench, functional) for name in home.__all__}
WITH_EXAMPLES = {"bench": bench, "bench.functional": functional, **PUBLIC}


def sections(thing):
    _, *parts = re.split(r"^(\w+)\n-{3,}\n", inspect.cleandoc(thing.__doc__), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def described(section):
    """The names that have an indented description below them."""
    headings = re.findall(r"^([*\w, ]+?)(?: : .+)?\n    \S", section, flags=re.MULTILINE)
    return {name.lstrip("*") for heading in headings for name in heading.split(", ")}


@pytest.mark.parametrize("name", PUBLIC)
def test_every_parameter_and_result_is_described(name):
    thing, parts = PUBLIC[name], sections(PUBLIC[name])
    assert ">>>" in parts["Examples"]
    if inspect.isfunction(thing):
        assert parts["Returns"].strip()
    listed = described(parts.get("Parameters") or parts["Attributes"])
    if inspect.isclass(thing) and issubclass(thing, Exception):
        assert listed == {"args"}
    elif inspect.isclass(thing) and issubclass(thing, dict):
        assert listed == set(inspect.get_annotations(thing))
    else:
        assert listed == set(inspect.signature(thing).parameters)


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_example_runs_with_only_its_own_imports(name):
    text = WITH_EXAMPLES[name].__doc__
    assert "+SKIP" not in text
    example = doctest.DocTestParser().get_doctest(text, {"__name__": "__main__"}, name, None, 0)
    failed, tried = doctest.DocTestRunner(verbose=False).run(example)
    assert tried
    assert not failed
