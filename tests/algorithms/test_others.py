"""ADRess, SEMANICS, inpainting and the oracles, against their equations written plainly."""

from pathlib import Path

import numpy as np
import pytest
import soundfile

import bench as api
import plain
from bench.algorithms import ibm, irm, mwf
from bench.dsp.stereo import independent_components
from support import SISEC, bench, needs_sisec, track, values, write

FRAMING = {"window": 512, "hop": 128}
SONG = track(seconds=2)
SPECTRA = [plain.stft(x, **FRAMING) for x in SONG.mixture.T]
HERTZ = np.linspace(0, SONG.rate / 2, 257)


def ours(name, **given):
    return api.separate(
        SONG.mixture, SONG.rate, f"{name}[{','.join(f'{k}={v}' for k, v in {**FRAMING, **given}.items())}]"
    )


def assert_same(audio, spectra, framing=FRAMING):
    wanted = np.stack([plain.istft(X, len(audio), **framing) for X in spectra], axis=1)
    assert np.sum((audio - wanted) ** 2) < 1e-7 * np.sum(wanted**2)


def phased(magnitudes):
    return [magnitudes * np.exp(1j * np.angle(X)) for X in SPECTRA]


def azimugram(side="both"):
    L, R = SPECTRA
    left = abs(L) > abs(R) if side == "both" else side == "left"
    return abs(np.where(left, R, L)[..., None] - np.arange(1, 101) / 100 * np.where(left, L, R)[..., None])  # eq. 3


def peaks(side="both", d=85, H=30):
    AZ = azimugram(side)
    low, high = AZ.min(axis=2, keepdims=True), AZ.max(axis=2, keepdims=True)
    return np.where(low == AZ, high - low, 0)[..., d - H // 2 - 1 : d + H // 2].sum(axis=2)  # eqs. 4 and 5


@pytest.mark.parametrize(("side", "d", "H"), [("both", 85, 30), ("left", 20, 20), ("right", 95, 10)])
def test_adress(side, d, H):
    assert_same(ours("ADRess", side=side, index=d, width=H)["vocals"], phased(peaks(side, d, H)))


def test_adress_in_fitzgeralds_form():
    AZ = azimugram()
    E = np.maximum(abs(SPECTRA[0]) - AZ.min(axis=2), 0) * (AZ.argmin(axis=2) + 1 >= 70)
    assert_same(ours("ADRess", form="fitzgerald")["vocals"], phased(E)[:1] * 2)


@pytest.mark.parametrize("discriminate", [False, True])
@pytest.mark.parametrize("subtract", [False, True])
def test_semanics(discriminate, subtract):
    Y = peaks() * (HERTZ >= 140)[:, None]
    if discriminate:
        mels = 2595 * np.log10(1 + HERTZ / 700)
        for m in range(4):
            band = (HERTZ >= 140) & (mels >= m * mels[-1] / 4) & ((mels < (m + 1) * mels[-1] / 4) | (m == 3))
            Y[band] *= Y[band] > Y[band].mean(axis=0)
    if subtract:
        components = independent_components(SONG.mixture, 0)
        NIC = min(components, key=lambda component: abs(np.corrcoef(component, SONG.mixture.sum(axis=1))[0, 1]))
        FNIC = abs(plain.stft(NIC, **FRAMING))
        Y = np.maximum(Y - Y.mean(axis=0) / FNIC.mean(axis=0) * FNIC, 0)
    assert_same(ours("SEMANICS", discriminate=discriminate, subtract=subtract)["vocals"], phased(Y))


def test_fastica_finds_what_scikit_learn_finds():
    from sklearn.decomposition import FastICA

    mixed = np.random.default_rng(0).laplace(size=(20000, 2)) @ [[1, 0.6], [0.3, 1]]
    theirs = FastICA(random_state=0, tol=1e-8).fit_transform(mixed)
    assert np.abs(independent_components(mixed, 0) @ theirs / len(mixed)).max(axis=1) == pytest.approx(1, abs=1e-4)


def test_inpainting():
    holes = plain.adress_mask(*SPECTRA, 0, 0.8, 100) & (HERTZ >= 100)[:, None]
    backing = []
    for R in SPECTRA:
        X = abs(R) * ~holes
        P = np.ma.masked_equal(X[:, plain.nearest(X, 15)], 0)
        filled = np.minimum(np.where(holes, np.ma.median(P, axis=2).filled(0), X), abs(R))
        backing.append(filled * np.exp(1j * np.angle(R)))
    assert_same(ours("AdInpaint", neighbours=15, resolution=100)["accompaniment"], backing)


@pytest.mark.parametrize("oracle", [ibm, irm, mwf])
def test_oracles(oracle):
    framing = {"window": 2048, "hop": 1024}
    x, *y = (np.array([plain.stft(c, **framing) for c in a.T]) for a in (SONG.mixture, *SONG.stems.values()))
    if oracle is mwf:
        outer = np.einsum("jaft,jbft->jftab", y, np.conj(y))
        R = np.mean(outer / np.mean(np.abs(y) ** 2, axis=1)[..., None, None], axis=2, keepdims=True)
        C = np.trace(np.linalg.inv(R) @ outer, axis1=3, axis2=4).real[..., None, None] / 2 * R
        wanted = np.einsum("jftab,bft->jaft", C @ np.linalg.inv(C.sum(axis=0)), x)
    else:
        wanted = x * (np.abs(y) / abs(x) >= 0.5 if oracle is ibm else np.abs(y) ** 2 / np.sum(np.abs(y) ** 2, axis=0))
    result = oracle.separate(SONG.mixture, SONG.rate, SONG.stems)
    assert_same(result["vocals"], wanted[0], framing)
    assert_same(result["accompaniment"], wanted[1:].sum(axis=0), framing)


@needs_sisec
def test_semanics_and_inpainting_on_sisec():
    sdr = values(api.run("SEMANICS,AdInpaint,Ad[cutoff=100]", SISEC, metrics="sdr"))
    songs = {key[0] for key in sdr}
    assert np.mean([sdr[song, "SEMANICS", "vocals", "SDR"] for song in songs]) >= 4.0
    assert sdr["bearlin-roads", "SEMANICS", "vocals", "SDR"] >= 4.1
    for song in songs:
        assert sdr[song, "AdInpaint", "accompaniment", "SDR"] > sdr[song, "Ad[cutoff=100]", "accompaniment", "SDR"]


def test_separate_an_mp3_and_a_loud_file():
    soundfile.write("song.mp3", SONG.mixture, SONG.rate)
    bench("separate", "song.mp3", "--out", "out")
    total = sum(soundfile.read(f"out/{name}.wav")[0] for name in ("vocals", "accompaniment"))
    np.testing.assert_allclose(total, soundfile.read("song.mp3")[0], atol=1e-4)
    write(Path(), {"loud": 30 * SONG.mixture})
    assert "above full scale" in bench("separate", "loud.wav", "--algo", "Ad", "--out", "loud").stderr
    assert np.abs(soundfile.read("loud/vocals.wav")[0]).max() > 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["mono.wav"], "mono.wav: dNNAd does not apply: it needs stereo"),
        (["vocals.wav", "--out", "."], "vocals.wav would be replaced"),
        (["vocals.wav", "--algo", "IRM"], "is an oracle"),
        (["vocals.wav", "--melody"], "tracks no melody"),
        (["absent.flac"], "absent.flac"),
    ],
)
def test_separate_refuses_clearly(arguments, message):
    write(Path(), {"mono": SONG.mixture[:, 0], "vocals": SONG.mixture})
    assert (
        message in bench("separate", *arguments, *([] if "--out" in arguments else ["--out", "out"]), status=2).stderr
    )
