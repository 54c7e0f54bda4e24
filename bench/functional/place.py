"""Where a batch is scored, and where its results go."""

import functools
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bench.core.arrays import is_finite, untensored
from bench.metrics import mvsep, projection
from bench.metrics.backend import Values, beside, is_tensor


class Place(NamedTuple):
    device: Any = None  # on which torch scores the batch, or None for our kernels
    home: Any = None  # the device of the results, or None for NumPy arrays

    @classmethod
    def of(cls, inputs: Sequence[object], tensors: bool | None) -> "Place":
        """Choose by the first input that is on an accelerator. With `tensors=None`, always choose the kernels."""
        devices = [each.device for each in inputs if is_tensor(each) and each.device.type != "cpu"]  # type: ignore[attr-defined]
        if devices and tensors is not None and is_sound(devices[0]):
            return cls(devices[0], devices[0] if tensors else None)
        return cls("cpu", [*devices, "cpu"][0]) if tensors else cls()

    def put(self, audio: Values) -> Values:
        """Return the audio as it is scored here."""
        if self.device is None:
            return audio
        audio = _as_tensor(audio).to(self.device)
        return audio.detach() if self.home is None else audio

    def returned(self, values: Values, estimates: Values) -> Values:
        if self.home is None:
            return untensored(values)
        values = _as_tensor(values)
        if values.is_floating_point():
            if estimates.requires_grad and not values.requires_grad:  # nothing was scored, but `backward` must work
                values = values + estimates[..., :0].sum()
            values = values if self.home == self.device else values.float()  # there may be no float64 there
        return values.to(self.home, non_blocking=self.home != "cpu")


def _as_tensor(values: Values) -> Values:
    import torch

    return values if is_tensor(values) else torch.from_numpy(np.array(values, order="C"))


@functools.cache
def is_sound(device: Any) -> bool:
    """Return whether a device has float64, and gives what the CPU does for a small input."""
    import torch

    from bench.metrics import torch_projection

    def probe(audio: Values) -> Values:
        true, found, lengths = audio[0], audio[0] + audio[1] / 2, np.full((2, 1, 2), 2000)
        twice = true[:, :1].expand_as(true)  # whose matrix is singular
        parts = (
            torch_projection.energies(twice, found, lengths, False, 16, 2100, 1)[[0, 3, 6]],
            projection.best(audio[0, 0, ..., :2]).double(),
            torch_projection.of_pairs(true, found, lengths[0], True)(1.0),
            torch_projection.energies(true, found, lengths, True, 16, 1000, 1000),
            torch_projection.gain_energies(true, found, lengths, True),
            beside(true, torch_projection.measured(is_finite, true.where(true < 2.5, np.nan), lengths[0], 100, 100)),
            mvsep.scores(true[0], found[0], 48000, mvsep.NAMES[2:], mvsep.weighted_levels(true[0], 48000)),
            mvsep.scores(true[0], found[0], 48000, mvsep.NAMES[:2], None).double()
            + 1000,  # which count bins, so 0.1 will do
        )
        return torch.cat([part.flatten() for part in parts]).cpu()

    audio = _as_tensor(np.random.default_rng(0).normal(size=(2, 1, 2, 2, 2100)))
    try:
        torch.testing.assert_close(probe(audio.to(device)), probe(audio), rtol=1e-4, atol=0)
    except torch.cuda.OutOfMemoryError:
        raise
    except (AssertionError, RuntimeError, TypeError) as error:
        if not isinstance(error, TypeError):  # which says that it has no float64
            warnings.warn(f"{device} failed a check against the CPU, so the CPU scores: {error}", stacklevel=1)
        return False
    return True
