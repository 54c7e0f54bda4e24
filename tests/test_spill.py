import numpy as np
import pytest

from bench.system import spill


@pytest.mark.parametrize("mode", ["c", "r+"])
def test_a_writable_map_is_kept_as_it_was_handed_over(tmp_path, mode):
    np.save(tmp_path / "estimate.npy", np.ones((9, 2)))
    estimate = np.asarray(np.load(tmp_path / "estimate.npy", mmap_mode=mode))
    estimate *= 2
    place = spill.place(estimate, tmp_path)
    estimate *= 2
    assert (place.open() == 2).all()
