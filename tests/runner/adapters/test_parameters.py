import re
from typing import Annotated, Literal

import pytest

from bench import BenchError, Range
from bench.core import spec
from bench.runner.adapters.algorithm import Function, configure, single
from support import script


def test_commas_inside_brackets_do_not_split():
    assert spec.split('NNM[a=1,b=2], Ad,x.py:f[s="a],b"]') == ["NNM[a=1,b=2]", "Ad", 'x.py:f[s="a],b"]']


def test_a_sweep_is_a_grid():
    _, grid = spec.parse("NNM[a=1|2, b=x|y, c='p|q']")
    assert [tuple(point.values()) for point in grid] == [(a, b, "p|q") for a in "12" for b in "xy"]


def test_the_label_is_canonical():
    assert single("nnad[ position=-.30 , neighbours=80 ]", {}).label == "NNAd[position=-0.3,neighbours=80]"


@pytest.mark.parametrize(
    ("named", "message"),
    [
        ("NMM", "Did you mean NNM? Choices: 2DFT, Ad"),
        ("Ad[widht=1]", "Did you mean width? Choices: position, width"),
        ("Ad[position=2]", "position must be a number from -1 to 1, not '2'"),
        ("Ad[width=nan]", "width must be a number from 0 to 4"),
        ("NNM[neighbours=0]", "neighbours must be a whole number from 1"),
        ("NNM[neighbours=1.5]", "neighbours must be a whole number"),
        ("NNM[hop=4000]", "hop must be from 1 to 2048"),
        ("NNM[n_fft=1024]", "n_fft must be at least window=4096"),
        ("NNM[neighbours]", "needs the form name=value"),
        ("NNM[hop=1,hop=2]", "given twice"),
        ("NNM[hop=1", "unbalanced"),
        ("absent.py:f", "absent.py: No such file"),
        ("no_such_package.module:f", "no module named 'no_such_package'"),
        ("mine.py:seperate", "Did you mean separate?"),
        ("mine.py:short", "must take (mixture, rate)"),
        ("mine.py:separate", "weights has no default"),
    ],
)
def test_mistakes_are_refused_with_the_choices(named, message):
    script("mine.py", "def separate(mixture, rate, weights): ...\ndef short(mixture): ...")
    with pytest.raises(BenchError, match=re.escape(message)):
        single(named, {})


def test_types_come_from_annotations_or_defaults():
    def separate(mixture, rate, a: "int" = 1, *, b=2, c=False, d: Literal["x", "y"] = "x", e="", **rest): ...

    given = {"a": "3", "b": "0.5", "c": "on", "d": "Y", "e": "007", "f": "2", "gain": "2"}
    algorithm = configure(Function.wrapping(separate), given)
    assert algorithm.arguments == {"a": 3, "b": 0.5, "c": True, "d": "y", "e": "007", "f": 2}
    assert algorithm.gain == 2


def test_an_adapters_own_gain_is_not_applied_twice():
    def separate(mixture, rate, *, gain: Annotated[float, Range(0, 3)] = 1.0): ...

    algorithm = configure(Function.wrapping(separate), {"gain": "2"})
    assert (algorithm.arguments, algorithm.gain) == ({"gain": 2}, 1)
