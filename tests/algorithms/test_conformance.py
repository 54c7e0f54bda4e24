"""What every registered algorithm must do."""

import numpy as np
import pytest

from bench.core import plugins
from bench.core.declare import traits
from support import stems

NAMES = [plugin.name for plugin in plugins.installed("algorithms") if plugin.module.startswith("bench.")]


def gap(made):
    for audio in made.values():
        audio[2000:14000] = 0
    return made


CASES = {
    "ordinary": (44100, lambda: stems(seconds=0.4, rate=44100)),
    "48 kHz": (48000, lambda: stems(seconds=0.3, rate=48000)),
    "float32": (22050, lambda: {name: audio.astype(np.float32) for name, audio in stems().items()}),
    "silence": (44100, lambda: {name: 0 * audio for name, audio in stems().items()}),
    "a silent stretch": (8000, lambda: gap(stems(seconds=2))),
    "hard left": (8000, lambda: {name: audio * [1, 0] for name, audio in stems().items()}),
    "very short": (44100, lambda: stems(seconds=0.002, rate=44100)),
    "one sample": (8000, lambda: stems(seconds=1 / 8000)),
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("case", CASES)  # the outer loop, so that algorithms share a rate's cached dictionaries
def test_conforms(name, case):
    function = plugins.find("algorithms", name).load()
    rate, make = CASES[case]
    made, untouched = make(), make()
    mixture = sum(made.values())
    result = function(mixture, rate, *([made] if traits(function).oracle else []))
    for target in ("vocals", "accompaniment"):
        assert result[target].shape == mixture.shape
        assert result[target].dtype.kind == "f"
        assert np.isfinite(result[target]).all()
        assert mixture.any() or not result[target].any()
    if name not in ("Mix", "IBM"):  # which by definition give a bin to several stems
        np.testing.assert_allclose(result["vocals"] + result["accompaniment"], mixture, atol=1e-5)
    assert np.array_equal(mixture, sum(untouched.values()))
    assert all(np.array_equal(made[stem], untouched[stem]) for stem in made)
    assert function.__doc__
