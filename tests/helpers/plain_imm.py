"""Algorithm 1 of Durrieu et al. 2009 in plain NumPy, with matrices the way round that the paper has them."""

from types import SimpleNamespace

import numpy as np

NOISE, FLOOR, GAIN_STEP = 1e-9, 1e-10, 0.5


def from_model(model, dtype):
    HF0 = model.HF0
    if model.active is not None:
        HF0 = np.zeros((len(HF0), len(model.WF0)))
        np.add.at(HF0, (np.arange(len(HF0))[:, None], model.active), model.HF0)
    WGamma = np.eye(model.WF0.shape[1]) if model.WGamma is None else model.WGamma
    named = {
        "WF0": model.WF0,
        "HF0": HF0,
        "WG": WGamma,
        "HG": model.HGamma,
        "HP": model.HPhi,
        "WM": model.WM,
        "HM": model.HM,
    }
    arrays = {name: np.array(value.T, dtype, order="C") for name, value in named.items()}
    return SimpleNamespace(**arrays, a=model.alpha.astype(dtype), b=model.beta.astype(dtype))


def variances(p):
    solo = (p.WG @ p.HG @ p.HP) * (p.WF0 @ p.HF0)
    return [a * solo + (p.WM * b) @ p.HM + NOISE for a, b in zip(p.a, p.b, strict=True)]


def fit(p, D, iterations, fixed_filters=False, as_printed=False):
    """D is (channels, bins, frames).

    As printed, eqs. 11 and 12 are evaluated before each update. Otherwise only the products that
    the last update changed are, which makes it a much harder peer for speed.
    """
    channels = range(len(D))

    def music():
        return None if as_printed else [(p.WM * p.b[c]) @ p.HM + NOISE for c in channels]

    def ratios(SV, SM):
        inverses = [1 / S for S in variances(p)] if as_printed else [1 / (p.a[c] * SV + SM[c]) for c in channels]
        return [D[c] * inverses[c] * inverses[c] for c in channels], inverses

    def panned(arrays):
        return p.a[0] * arrays[0] + p.a[1] * arrays[1] if len(D) == 2 else arrays[0]

    def step(factor, above, below, exponent=1):
        return np.maximum(factor * (above / below) ** exponent, FLOOR) * (factor > 0)

    SF0, SP, SM = p.WF0 @ p.HF0, p.WG @ p.HG @ p.HP, music()
    for _ in range(iterations):
        p.HF0 = step(p.HF0, *(p.WF0.T @ (SP * panned(r)) for r in ratios(SP * SF0, SM)))  # eq. 13
        SF0 = p.WF0 @ p.HF0
        p.HP = step(p.HP, *((p.WG @ p.HG).T @ (SF0 * panned(r)) for r in ratios(SP * SF0, SM)))  # eq. 14
        SV = (SP := p.WG @ p.HG @ p.HP) * SF0
        p.HM = step(p.HM, *(sum((p.WM * p.b[c]).T @ r[c] for c in channels) for r in ratios(SV, SM)))  # eq. 15
        SM = music()
        if not fixed_filters:
            p.HG = step(p.HG, *(p.WG.T @ ((SF0 * panned(r)) @ p.HP.T) for r in ratios(SV, SM)))  # eq. 16
            SV = (SP := p.WG @ p.HG @ p.HP) * SF0
        p.WM = step(p.WM, *(sum(r[c] @ (p.HM.T * p.b[c]) for c in channels) for r in ratios(SV, SM)))  # eq. 17
        SM = music()
        if len(D) == 2:
            sums = (np.array([np.sum(SV * r[c]) for c in channels]) for r in ratios(SV, SM))
            p.a = step(p.a, *sums, GAIN_STEP)  # eq. 18
            sums = (np.array([np.sum((p.WM.T @ r[c]) * p.HM, axis=1) for c in channels]) for r in ratios(SV, SM))
            p.b = step(p.b, *sums, GAIN_STEP)  # eq. 19
            SM = music()
