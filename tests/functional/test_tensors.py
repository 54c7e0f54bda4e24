"""The torch path against the CPU's kernels, on CPU tensors and on a GPU if there is one."""

import warnings

import numpy as np
import pytest
from scipy import signal

from bench import functional
from bench.functional import place
from support import example

torch = pytest.importorskip("torch", reason="needs the torchmetrics extra")
pytest.importorskip("torchmetrics", reason="needs the torchmetrics extra")

from bench.torchmetrics import MVSEP, SDR, SISDR, BSSEval, Museval  # noqa: E402

needs_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no GPU")
every_device = pytest.mark.parametrize("device", ["cpu", pytest.param("cuda", marks=needs_gpu)])
RATIOS = {
    "sdr": {"images": True, "return_order": True},
    "si_sdr": {"images": True, "return_order": True},
    "si_bss": {"images": True},
    "bss_sources": {"taps": 12},
    "bss_images": {"taps": 12},
    "bss4": {"taps": 12, "window": 200, "hop": 150},
}
every_ratio = pytest.mark.parametrize("name", RATIOS)
pytestmark = pytest.mark.filterwarnings("error:::bench")


def ratios(name, true, found, **options):
    """Return the scores and then the order, for `(..., sources, channels, samples)`."""
    if name == "bss_sources":
        true, found = true[..., 0, :], found[..., 0, :]
    return getattr(functional, name)(true, found, **RATIOS[name] | options)


def batch(random, *shape):
    true = signal.lfilter([0.05], [1, -0.8], random.normal(size=shape)) * 10 ** random.uniform(
        -1, 0, (*shape[:2], 1, 1)
    )
    return true, signal.lfilter([0.8, 0.1], [1], true) + 0.1 * true.sum(1, keepdims=True) + random.normal(
        0, 0.01, shape
    )


def awkward(seed, samples=900):
    """Return float32 references and estimates with a different trouble in each item, and their lengths."""
    random = np.random.default_rng(seed)
    sources, channels = random.integers(1, 4), random.integers(1, 3)
    true, found = batch(random, 11, sources, channels, samples)
    j, lengths = random.integers(sources), np.append(random.integers(samples // 5, samples + 1, 10), 0)
    true[1, j] = found[2, j] = 0
    true[3, j] = true[3, j, :1] * [[1], [random.choice([0, 0.5, -1])]][:channels]  # panned
    true[4, j, :, : samples // 4] = found[5, j, :, : samples // 4] = 0
    true[6, j, 0, 7], found[7, j, 0, 7] = np.nan, random.choice([np.nan, np.inf])
    found[8, j] = true[8, j]
    true[9], found[9] = 1e-6 * true[9], 1e-6 * found[9]
    for item, length in enumerate(lengths):
        true[item, ..., length:], found[item, ..., length:] = np.nan, 1e9
    return true.astype("f4"), found.astype("f4"), lengths


def on(device, *arrays):
    return [torch.tensor(each.copy(), device=device) for each in arrays]


def assert_same(tensors, arrays, device, tolerance=1e-6):
    """Above 200 dB there is only rounding."""
    for ours, wanted in zip(tensors, arrays, strict=True):
        assert ours.device.type == device and ours.numpy(force=True).dtype == wanted.dtype
        np.testing.assert_allclose(ours.numpy(force=True).clip(max=200), wanted.clip(max=200), 0, tolerance)


@every_device
@every_ratio
def test_both_paths_agree_on_awkward_batches(name, device, effort):
    for seed in range(6 * effort):
        true, found, lengths = awkward(seed)
        options = {"lengths": lengths, "permute": bool(seed % 2)} | (
            {"framewise": True} if name == "bss4" and seed % 3 else {}
        )
        found = np.roll(found, seed % 2, axis=1)
        wanted = ratios(name, true, found, **options)
        assert_same(ratios(name, *on(device, true, found), tensors=True, **options), wanted, device)


@every_device
@pytest.mark.parametrize("rate", [44100, 48000, 16000, 44101])
def test_both_paths_agree_on_the_spectral_scores(rate, device):
    """A near tie can move the counts of `bleedless` and `fullness` by one."""
    true, found, lengths = awkward(rate, 5000)
    options = {"lengths": lengths, "permute": True, "mixture": 2 * true.sum(1)}
    options["metrics"] = functional.perceptual.NAMES if rate == 44100 else "log_wmse"
    wanted = functional.mvsep(true, found, rate, **options)
    for name, ours in functional.mvsep(*on(device, true, found), rate, tensors=True, **options).items():
        assert_same([ours], [wanted[name]], device, 0.01 if name in ("bleedless", "fullness") else 1e-3)


@every_device
def test_scores_do_not_depend_on_the_size_of_the_pieces(device, monkeypatch):
    for name in ("torch_projection._AT_ONCE", "torch_projection._SAMPLES_AT_ONCE", "torch_spectra._AT_ONCE"):
        monkeypatch.setattr(f"bench.metrics.{name}", 4000)
    true, found = batch(np.random.default_rng(0), 2, 2, 2, 3000)
    options = {"lengths": [3000, 1700], "permute": True}
    for name in RATIOS:
        ours = ratios(name, *on(device, true, found), tensors=True, **options)
        assert_same(ours, ratios(name, true, found, **options), device)
    ours = functional.mvsep(*on(device, true, found), tensors=True, **options)
    assert_same(ours.values(), functional.mvsep(true, found, **options).values(), device, 1e-3)


@every_device
@every_ratio
def test_twin_references_and_nearly_perfect_estimates(name, device):
    true, found = batch(np.random.default_rng(1), 2, 3, 2, 900)
    true[0, 1] = 0.5 * true[0, 0]  # which makes the equations singular
    found[1] = true[1] + 1e-7 * found[1, ::-1]
    assert_same(ratios(name, *on(device, true, found), tensors=True), ratios(name, true, found), device, 1e-3)


@every_device
@every_ratio
def test_gradients_are_right(name, device):
    inputs = [each.requires_grad_() for each in on(device, *batch(np.random.default_rng(2), 2, 2, 2, 500))]

    def scores(true, found):
        return ratios(name, true, found.flip(1), permute=True, lengths=[500, 400], tensors=True)[:-1]

    assert torch.autograd.gradcheck(scores, inputs, eps=1e-7, atol=1e-6, fast_mode=True, nondet_tol=1e-9)


@every_device
@pytest.mark.parametrize("name", [*RATIOS, "mvsep"])
def test_silence_and_padding_spoil_no_gradient(name, device):
    true, found = batch(np.random.default_rng(3), 3, 2, 2, 900)
    true[0, 0] = true[2] = found[1, 1] = 0
    true[1, ..., 600:] = found[1, ..., 600:] = np.nan
    true, found = on(device, true, found)

    def gradient(part):
        given = true[part], found.requires_grad_()[part]
        options = {"lengths": [900, 600, 900][part], "tensors": True}
        scores = (
            ratios(name, *given, **options)[0] if name in RATIOS else sum(functional.mvsep(*given, **options).values())
        )
        return torch.autograd.grad(scores.nansum(), found)[0]

    whole = gradient(slice(3))
    assert whole.isfinite().all() and whole[0, 1].any() and whole[1, 0].any()
    assert not (whole[0, 0].any() or whole[1, ..., 600:].any() or whole[2].any() or gradient(slice(2, 3)).any())


@every_device
def test_a_model_that_is_trained_on_the_sdr_improves(device):
    torch.manual_seed(0)
    noise = np.random.default_rng(4).normal(size=(2, 4, 1000))
    bands = [
        signal.lfilter(*signal.butter(4, 0.3, kind), each) for kind, each in zip(("low", "high"), noise, strict=True)
    ]
    (true,) = on(device, np.stack(bands, axis=1).astype("f4"))
    model = torch.nn.Conv1d(1, 2, 15, padding="same").to(device)
    optimizer, history = torch.optim.Adam(model.parameters(), 0.03), []
    for _ in range(60):
        with torch.autocast(device, torch.bfloat16):
            score = functional.sdr(true, model(true.sum(1, keepdim=True)), tensors=True).mean()
        optimizer.zero_grad()
        (-score).backward()
        optimizer.step()
        history.append(score.item())
    assert history[0] < 0 and history[-1] > 7 and score.dtype == torch.float64


@every_device
@pytest.mark.parametrize("kind", [torch.bfloat16, torch.float16])
def test_autocast_and_tf32_change_no_score(device, kind):
    true, found = on(device, *batch(np.random.default_rng(5), 2, 2, 2, 3000))
    true, found, before = true.float(), found.to(kind), torch.get_float32_matmul_precision()

    def scores(found):
        spectral = functional.mvsep(true, found, 48000, tensors=True).values()
        return [*spectral, *(each for name in RATIOS for each in ratios(name, true, found, tensors=True))]

    wanted = [each.numpy(force=True) for each in scores(found.float())]
    torch.set_float32_matmul_precision("medium")
    try:
        with torch.autocast(device, kind):
            assert_same(scores(found), wanted, device, 1e-12)
    finally:
        torch.set_float32_matmul_precision(before)


@every_device
def test_results_are_arrays_unless_tensors_are_asked_for(device):
    true, found = ((9000 * each).astype(np.int16) for each in batch(np.random.default_rng(6), 2, 2, 2, 900))
    wanted, floats = ratios("bss4", true, found), on(device, true / 32768, found / 32768)
    for given in (floats, on(device, true, found), [list(each) for each in floats], (true / 32768, floats[1])):
        assert_same(ratios("bss4", *given, tensors=True), wanted, device)
        assert all(type(each) is np.ndarray for each in ratios("bss4", *given))
    for name in RATIOS:
        assert ratios(name, *(each[:0] for each in floats), permute=True, tensors=True).sdr.shape == (0, 2)
    with pytest.raises(ValueError, match="differ in shape"):
        functional.sdr([floats[0][0], floats[0][1, :1]], floats[1], tensors=True)


@every_device
@pytest.mark.parametrize(
    "make",
    [
        SDR,
        SISDR,
        lambda **o: BSSEval(taps=12, **o),
        lambda **o: Museval(1000, **o),
        lambda **o: MVSEP(metrics="l1_freq,log_wmse", **o),
    ],
)
def test_the_classes_agree_on_both_paths(make, device, monkeypatch):
    monkeypatch.setattr("bench.torchmetrics.TAPS", 12)
    true, found, lengths = awkward(4, 4000)
    true[6], found[0, 0] = true[0], 1e-5 * found[0, 0]
    lengths[6] = lengths[0]

    def result(device):
        metric = make(names=list("abc")[: true.shape[1]], permute=True)
        metric.update(*on(device, found, true), lengths=lengths)
        with warnings.catch_warnings(action="ignore"):
            return {key: value.item() for key, value in metric.compute().items()}

    wanted = result("cpu")
    monkeypatch.setattr(place.Place, "of", lambda *_: place.Place(device))
    assert result(device) == pytest.approx(wanted, abs=1e-4)


@pytest.mark.parametrize("permute", [False, True])
@pytest.mark.parametrize("kind", [SDR, SISDR])
def test_an_update_reads_no_value_from_the_device(kind, permute, monkeypatch):
    """A tensor on the device "meta" has no values, so reading one raises."""
    monkeypatch.setattr(place, "is_sound", lambda _: True)
    metric, audio = kind(permute=permute), torch.empty(2, 3, 2, 900, device="meta")
    metric.update(audio, audio, lengths=[900, 700])
    assert [part.device.type for (part,) in metric.metric_state.values()] == ["meta"]


def test_a_device_that_fails_the_first_check_is_not_used():
    assert place.is_sound(torch.device("cpu"))
    with pytest.warns(UserWarning, match="meta failed a check"):
        assert place.Place.of([torch.empty(1, device="meta")], False).device is None


@needs_gpu
@pytest.mark.parametrize("permute", [False, True])
@pytest.mark.parametrize("kind", [SDR, SISDR])
def test_an_update_does_not_wait_for_the_gpu_so_compute_refuses_a_broken_target(kind, permute):
    true, found = on("cuda", *batch(np.random.default_rng(7), 2, 3, 2, 900))
    metric = kind(permute=permute)
    metric.update(found, true)
    torch.cuda.set_sync_debug_mode("error")
    try:
        metric.update(found, true / 0, lengths=[900, 700])
    finally:
        torch.cuda.set_sync_debug_mode("default")
    with pytest.raises(ValueError, match="target has NaN"):
        metric.compute()


def test_the_manual_s_loss_has_a_gradient():
    exec(example("compat.md", "loss.py"), names := {})
    assert names["estimates"].grad.any()


@pytest.mark.parametrize("name", ["sdr", "si_sdr"])
def test_a_nan_in_one_reference_leaves_the_gradient_finite(name):
    true = torch.tensor(np.random.default_rng(0).normal(size=(2, 2, 500)))
    found, gain = true + true.flip(1) / 2, torch.tensor([[1.0], [0.9]], requires_grad=True)
    true[0, 0, 4] = np.nan
    getattr(functional, name)(true, gain * found + found.flip(1) / 9, tensors=True).nanmean().backward()
    assert gain.grad.isfinite().all() and gain.grad.all()


@pytest.mark.parametrize("tensors", [False, True])
def test_a_lone_audible_stem_has_no_interference(tensors):
    references = torch.randn(20, 2, 900, generator=torch.Generator().manual_seed(0))
    estimates, references = references + 0.3 * references.flip(-1), references * torch.tensor([[0], [1]])
    assert (functional.si_bss(references, estimates, tensors=tensors).sir[:, 1] == np.inf).all()


@pytest.mark.parametrize("name", ["sdr", "si_sdr", "si_bss", "bss_images", "bss4", "mvsep"])
def test_autocast_takes_the_other_kind_of_half(name):
    references = torch.randn(2, 1, 5000, generator=torch.Generator().manual_seed(0)).half()
    estimates = (references + 0.1 * references**2).bfloat16()
    wanted = getattr(functional, name)(references, estimates, images=True, tensors=True)
    with torch.autocast("cpu", torch.bfloat16):
        found = getattr(functional, name)(references, estimates, images=True, tensors=True)
    torch.testing.assert_close(found, wanted)


def test_failures_are_counted_before_compute_and_are_not_plotted():
    metric, references = pytest.importorskip("bench.torchmetrics").SDR(names=["a", "b"]), torch.ones(3, 2, 99)
    for wanted, step in enumerate((metric.update, metric.forward, metric.update), 1):
        step(references * torch.tensor([[[0], [0.9]], [[0.9], [0.9]], [[0.9], [0.9]]]), references)
        assert metric.failed == wanted
        with pytest.warns(UserWarning, match="silent"):
            assert metric.compute()["sdr_failed"] == metric.failed == wanted
    figure, axes = metric.plot()
    assert [text.get_text() for text in axes.get_legend().texts] == ["sdr", "sdr_a", "sdr_b"]
    figure.savefig("plot.png")
