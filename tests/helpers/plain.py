"""FitzGerald 2013 as printed, in float64 and with no regard for speed. Shares no code with the product."""

import numpy as np


def stft(x, window=4096, hop=1024):
    """(bins, frames) of one channel."""
    padded = np.pad(np.asarray(x, float), window // 2)
    frames = np.array([padded[at : at + window] for at in range(0, len(x) + 1, hop)])
    return np.fft.rfft(frames * np.hanning(window + 1)[:-1]).T


def istft(X, samples, window=4096, hop=1024):
    taper = np.hanning(window + 1)[:-1]
    total, weight = np.zeros((2, X.shape[1] * hop + window))
    for k, frame in enumerate(np.fft.irfft(X.T)):
        total[k * hop : k * hop + window] += frame * taper
        weight[k * hop : k * hop + window] += taper**2
    kept = slice(window // 2, window // 2 + samples)
    return total[kept] / weight[kept]


def adress_mask(L, R, position, width, beta):
    i = np.arange(beta + 1)
    g = np.where(i <= beta / 2, 2 * i / beta, 2 * (beta - i) / beta)  # eq. 4, reaching 1 at the centre
    P = np.where(i <= beta / 2, g - 1, 1 - g)  # eq. 5
    M = np.zeros(L.shape, bool)
    for k in range(L.shape[1]):
        left, right = L[:, k, None], R[:, k, None]
        Az = np.where(i <= beta / 2, abs(right - g * left), abs(left - g * right))  # eq. 6, with left at -1
        M[:, k] = abs(P[Az.argmin(axis=1)] - position) <= width / 2 + 1e-9  # eq. 9
    return M


def nearest(X, p):
    norms = (X**2).sum(axis=0)
    D = norms[:, None] + norms - 2 * X.T @ X  # eq. 10
    np.fill_diagonal(D, -1)
    return np.argsort(D, axis=1, kind="stable")[:, :p]


def soft_mask(X, Y, tolerance):
    Y = np.minimum(X, Y)  # eq. 12
    return np.exp(-((np.log(X + 1e-30) - np.log(Y + 1e-30)) ** 2) / (2 * tolerance**2))  # eq. 13


def nnm(R, p, tolerance, difference=False):
    X = abs(R)
    T = X - np.pad(X, ((0, 0), (1, 0)))[:, :-1]  # eq. 20
    Y = np.array([np.median(X[:, frames], axis=1) for frames in nearest(T if difference else X, p)]).T  # eq. 11
    return (1 - soft_mask(X, Y, tolerance)) * R  # eq. 15


def vocals(
    name, mixture, rate, *, neighbours=100, tolerance=1, position=0, width=0.8, resolution=100, cutoff=130, **framing
):
    channels = [stft(x, **framing) for x in mixture.T]
    high = np.linspace(0, rate / 2, len(channels[0]))[:, None] >= cutoff
    M = high if name == "NNM" else high & adress_mask(*channels, position, width, resolution)
    if name == "AdNN":
        channels = [R * M for R in channels]
    if name != "Ad":
        channels = [nnm(R, neighbours, tolerance, name == "dNNAd") for R in channels]
    return np.stack([istft(V * M, len(mixture), **framing) for V in channels], axis=1)  # eqs. 16 and 17


def vocals_in_two_stages(name, mixture, rate, *, neighbours=100, tolerance=1, cutoff=130, **adress):
    """Ad, run on the audio of the neighbour filter's vocals."""
    channels = [nnm(stft(x), neighbours, tolerance, name == "dNNAd") for x in mixture.T]
    high = np.linspace(0, rate / 2, len(channels[0]))[:, None] >= cutoff
    first = np.stack([istft(V * high, len(mixture)) for V in channels], axis=1)
    return vocals("Ad", first, rate, cutoff=cutoff, **adress)


def mmf_with_librosa(mixture, rate):
    import librosa

    audio = np.ascontiguousarray(mixture.T)
    spectra = librosa.decompose.hpss(librosa.stft(audio, n_fft=16384, hop_length=2048), kernel_size=17)[1]
    spectra[:, librosa.fft_frequencies(sr=rate, n_fft=16384) < 100] = 0
    audio = librosa.istft(spectra, hop_length=2048, length=len(mixture))
    spectra = librosa.decompose.hpss(librosa.stft(audio, n_fft=1024, hop_length=256), kernel_size=17)[0]
    return librosa.istft(spectra, hop_length=256, length=len(mixture)).T
