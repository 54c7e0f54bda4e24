"""`bench.torchmetrics` against torchmetrics' own classes, museval's rules and the definitions."""

import doctest
import json
import logging
import os
import pickle
import runpy
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bench as api
from bench import functional
from support import bench, example, script, separated, stems, write

torch = pytest.importorskip("torch", reason="needs the torchmetrics extra")
torchmetrics = pytest.importorskip("torchmetrics", reason="needs the torchmetrics extra")

from bench.torchmetrics import MVSEP, SDR, SISDR, BSSEval, Museval  # noqa: E402

RATE = 2000
NAMES = ["vocals", "drums", "bass"]
CLASSES = {
    "sdr": SDR,
    "si_sdr": SISDR,
    "bss_sdr": lambda **options: BSSEval(taps=16, **options),
    "csdr": lambda **options: Museval(RATE, **options),
    "bleedless": lambda **options: MVSEP(metrics="bleedless,log_wmse", **options),
}
every_class = pytest.mark.parametrize("key", CLASSES)


def batch(*shape, seed=0):
    """Estimates and then references. The estimates' noise differs from row to row."""
    random = np.random.default_rng(seed)
    target = 0.1 * random.normal(size=shape)
    noise = random.uniform(0.01, 0.08, (*shape[:-1], 1)) * random.normal(size=shape)
    return torch.tensor(0.8 * target + noise, dtype=torch.float32), torch.tensor(target, dtype=torch.float32)


def result(metric, *batches, **options):
    for preds, target in batches:
        metric.update(preds, target, **options)
    found = metric.compute()
    return {key: value.item() for key, value in found.items()} if isinstance(found, dict) else found.item()


def plain_sdr(preds, target):
    """`(batch, stems)`, from `(batch, stems, channels, samples)`."""
    preds, target = preds.double(), target.double()
    return (10 * torch.log10(target.square().sum((2, 3)) / (preds - target).square().sum((2, 3)))).numpy()


@pytest.mark.parametrize("shape", [(), (5,), (5, 3), (5, 3, 2)])
def test_scalars_equal_those_of_torchmetrics_on_its_shapes(shape):
    batches = [batch(*shape, 900), tuple(each[:2] if shape else each for each in batch(*shape, 700, seed=1))]
    theirs = torchmetrics.audio.ScaleInvariantSignalDistortionRatio()
    assert result(SISDR(), *batches) == pytest.approx(result(theirs, *batches), abs=1e-4)
    if len(shape) < 3:
        assert result(SDR(), *batches) == pytest.approx(
            result(torchmetrics.audio.SignalNoiseRatio(), *batches), abs=1e-4
        )
        found = result(BSSEval(taps=32), *batches)
        assert found["bss_sdr"] == pytest.approx(result(torchmetrics.audio.SignalDistortionRatio(None, 32), *batches))
        assert ("bss_sir" in found) == (len(shape) == 2) and "bss_isr" not in found


def test_a_silent_reference_is_left_out_and_the_mean_is_over_stems():
    preds, target = batch(4, 3, 2, 900)
    wanted = plain_sdr(preds, target)
    target[:3, 0], preds[0, 0], wanted[:3, 0] = 0, 0, np.nan
    by_stem = np.nanmean(wanted, axis=0)
    found = result(SDR(names=NAMES), (preds[:3], target[:3]), (preds[3:], target[3:]))
    named = {f"sdr_{name}": value for name, value in zip(NAMES, by_stem, strict=True)}
    assert found == pytest.approx({"sdr": by_stem.mean(), **named, "sdr_failed": 0})
    with pytest.warns(UserWarning, match="no score for vocals"):
        never_heard = result(SDR(NAMES), (preds[:3], target[:3]))
    assert np.isnan(never_heard["sdr_vocals"]) and never_heard["sdr"] == pytest.approx(wanted[:3, 1:].mean())


def test_several_scores_equal_those_of_functional():
    preds, target = batch(3, 3, 2, 2500)
    target[0, 1:] = 0  # nothing can interfere with this item's vocals, so its SIR is infinite
    wanted, found = (
        functional.bss_images(target, preds, taps=16),
        result(BSSEval(taps=16, names=NAMES), (preds, target)),
    )
    assert found["bss_isr_vocals"] == pytest.approx(wanted.isr[:, 0].mean())
    assert found["bss_sir"] == pytest.approx(wanted.sir[1:].mean()) and found["bss_failed"] == 0
    mixture = 2 * target.sum(1)
    wanted = functional.mvsep(target, preds, 48000, mixture=mixture)
    found = result(MVSEP(48000), (preds, target), mixture=mixture)
    assert found == pytest.approx({name: np.nanmean(scores) for name, scores in wanted.items()} | {"mvsep_failed": 0})


@every_class
@pytest.mark.parametrize("fault", [0.0, np.nan, np.inf, "faint"])
def test_a_model_cannot_gain_by_failing_on_its_worst_song(key, fault):
    preds, target = batch(3, 3, 2, 2 * RATE)
    preds[1, 0] = 5 * target[1, 1]  # far below the 0 dB that silence has by the definition of SDR
    honest = result(CLASSES[key](names=NAMES), (preds, target))
    preds[1, 0], metric = 1e-5 * preds[1, 0] if fault == "faint" else fault, CLASSES[key](names=NAMES)
    if (key, fault) == ("si_sdr", "faint"):  # which ignores the level
        assert result(metric, (preds, target)) == pytest.approx(honest)
        return
    with pytest.warns(UserWarning, match=r"1 of 9 estimates were silent or not finite \(vocals\)"):
        found = result(metric, (preds, target))
    assert [value for name, value in found.items() if name.endswith("_failed")] == [1] == [metric.failed]
    for name in (name for name in found if name.endswith("_vocals")):
        assert found[name] < honest[name] or (key == "csdr" and found[name] == honest[name]), name


@pytest.mark.parametrize("level", [1e-3, 1])
def test_museval_fails_a_song_if_an_estimate_is_muted_where_its_stem_sounds(level):
    preds, target = batch(2, 3, 2, 4 * RATE)
    target[0, 1, :, :RATE] = 0  # a rest, which is no fault of the model's
    target[1, 1, :, : 2 * RATE] = target[1, 2, :, 2 * RATE :] = 0  # no frame of this song has every stem
    target[0, 0, :, : 3 * RATE] *= level
    preds[0, 0, :, : 3 * RATE] = 0
    with pytest.warns(UserWarning, match="dropped 2 frames"):
        found = result(Museval(RATE, names=NAMES), (preds, target))
    last_frame = plain_sdr(preds[:1, ..., 3 * RATE :], target[:1, ..., 3 * RATE :])
    assert (found["csdr_muted_frames"], found["csdr_failed"]) == (2, 3 if level == 1 else 0)
    assert found["csdr"] == pytest.approx(-100 if level == 1 else last_frame.mean(), abs=1e-4)


@every_class
def test_lengths_and_permute_undo_padding_and_order(key):
    preds, target = batch(3, 3, 2, 3 * RATE)
    lengths = torch.tensor([3 * RATE, 2 * RATE, RATE + 9])
    cut = [(preds[[i], ..., :length], target[[i], ..., :length]) for i, length in enumerate(lengths)]
    wanted = result(CLASSES[key](names=NAMES), *cut)
    preds[2, ..., RATE + 9 :] = np.nan
    shuffled = preds[:, [2, 0, 1]].requires_grad_()
    found = result(CLASSES[key](names=NAMES, permute=True, threads=2), (shuffled, target), lengths=lengths)
    assert found == pytest.approx(wanted, abs=1e-4)


def test_a_collection_keeps_apart_metrics_that_agree_on_the_first_batch():
    (preds, target), (later, truth) = batch(2, 3, 2, RATE), batch(2, 3, 2, RATE, seed=1)
    batches = (preds, target), (later.flip(1), truth)

    def made():
        return {"plain": SDR(), "best": SDR(permute=True), **{key: CLASSES[key](names=NAMES) for key in CLASSES}}

    alone = {name: result(metric, *batches) for name, metric in made().items()}
    wanted = {f"val_{name}": alone.pop(name) for name in ("plain", "best")}
    wanted |= {f"val_{key}": value for scores in alone.values() for key, value in scores.items()}
    collection = pickle.loads(pickle.dumps(torchmetrics.MetricCollection(made()).clone(prefix="val_")))
    for _ in range(2):
        assert result(collection, *batches, lengths=[RATE, RATE]) == wanted
        collection.reset()
    assert wanted["val_best"] > wanted["val_plain"]


@pytest.mark.filterwarnings("error")
def test_a_call_gives_the_batch_s_own_score_and_warns_only_at_the_end():
    (preds, target), metric = batch(2, 3, 2, 900), SDR()
    assert metric(preds.bfloat16(), target).item() == pytest.approx(plain_sdr(preds.bfloat16(), target).mean())
    assert metric(0 * preds[:1], target[:1]).item() == -100
    assert metric(target[:1], target[:1]).item() == 100
    with pytest.raises(UserWarning, match="3 of 12"):
        metric.compute()


@pytest.mark.parametrize(
    ("make", "shape", "said"),
    [
        (lambda: SDR(names=NAMES), (3, 2, 900), "give images=True"),
        (lambda: SDR(names=NAMES), (2, 4, 2, 900), "has 4 stems, but names"),
        (lambda: Museval(RATE), (4, 2, 900), "one song or a batch"),
        (lambda: Museval(RATE, names=NAMES[:2]), (2, 2, 900), "one song or a batch"),
        (lambda: SDR(names=NAMES[:2]), (2, 2, 900), "one song or a batch"),
        (lambda: MVSEP(), (4, 1, 2, 900), "needs mixture"),
        (lambda: MVSEP(metrics="bleed"), (), "some of bleedless"),
        (lambda: Museval(44.1), (), "whole number of Hz"),
        (lambda: SDR(names=["a", "a"]), (), "must differ"),
    ],
)
def test_what_could_be_misread_is_refused(make, shape, said):
    with pytest.raises(ValueError, match=said):
        make().update(*batch(*shape))


@every_class
def test_one_target_and_one_song_are_read_as_their_four_axes_would_be(key):
    preds, target = batch(3, 3, 2, 2 * RATE)

    def score(part, **options):
        return result(CLASSES[key](**options), (preds[part], target[part]), **mixture)

    mixture = {"mixture": target.sum(1)} if key == "bleedless" else {}
    assert score(np.s_[:, 0], names=["vocals"]) == score(np.s_[:, :1], names=["vocals"])
    mixture = {}
    assert score(np.s_[0], names=NAMES, images=True) == score(np.s_[:1], names=NAMES)


def test_the_last_batch_of_an_epoch_in_mono_may_have_two_items():
    batches = batch(3, 2, 900), batch(2, 2, 900)
    assert result(SDR(NAMES[:2]), *batches) == result(SDR(NAMES[:2], images=False), *batches)


def test_int64_is_refused_beside_floats():
    preds, target = batch(2, 3, 2, 900)
    for given in ((preds, (32768 * target).long()), (list((32768 * preds).long()), target)):
        with pytest.raises(ValueError, match="one scale"):
            SDR().update(*given)


def gathered(ranks):
    """Return the first process's result, with the gathering mocked."""
    sent = []
    for metric in ranks[1:]:
        metric.sync(lambda rows, group: sent.append(rows) or [rows], distributed_available=lambda: True)
    ranks[0].dist_sync_fn, ranks[0].distributed_available_fn = lambda rows, group: [rows, *sent], lambda: True
    return result(ranks[0])


@pytest.mark.parametrize("make", [SISDR, lambda: SDR(NAMES)])
@pytest.mark.parametrize(("songs", "processes"), [(5, 2), (5, 4), (6, 3), (2, 5)])
def test_songs_that_a_sampler_repeats_count_once(make, songs, processes):
    preds, target = batch(songs, 3, 2, 1200)
    target /= target.norm(dim=-1, keepdim=True)  # so their levels do not tell them apart
    ranks = [make() for _ in range(processes)]
    for rank, metric in enumerate(ranks):
        sampler = torch.utils.data.DistributedSampler(range(songs), processes, rank)
        for share in torch.utils.data.BatchSampler(sampler, 2, drop_last=False):
            padded = (torch.nn.functional.pad(each[share], (0, 400 * rank), value=9) for each in (preds, target))
            metric.update(*padded, lengths=[1200] * len(share))
    assert gathered(ranks) == pytest.approx(result(make(), (preds, target)))


def test_a_repeat_may_come_in_chunks_and_other_estimates_of_its_stems_are_no_repeat():
    preds, target = batch(3, 3, 2, 1800)
    preds, target = torch.cat([preds, 0.5 * preds[:1]]), target[[0, 1, 2, 0]]
    for songs in (3, 4):
        ranks, alone = [SDR(), SDR()], SDR()
        for metric, share in ((ranks[0], [0, 2]), (ranks[1], [1, 3 % songs]), (alone, range(songs))):
            for song in share:
                for chunks in zip(preds[song, None].split(900, -1), target[song, None].split(900, -1), strict=True):
                    metric.update(*chunks)
        assert gathered(ranks) == pytest.approx(alone.compute().item())


def test_a_song_that_is_twice_in_the_dataset_counts_twice():
    preds, target = (each[[0, 0, 1, 2]] for each in batch(3, 3, 2, 900))
    ranks = [SDR(), SDR()]
    for rank, metric in enumerate(ranks):
        metric.update(preds[rank::2], target[rank::2])
    assert gathered(ranks) == pytest.approx(plain_sdr(preds, target).mean())


def test_scores_work_inside_a_compiled_step():
    (preds, target), metric = batch(2, 3, 2, 900), SDR()

    @torch.compile(backend="eager")
    def step(gain):
        metric.update(gain * preds, target)
        scores = functional.sdr(target, gain * preds, images=True, tensors=True)
        return metric(gain * preds, target), metric.compute(), scores.mean(), functional.sdr(target, preds, images=True)

    *means, scores = step(torch.ones((), requires_grad=True))
    assert [mean.item() for mean in means] == pytest.approx([plain_sdr(preds, target).mean()] * 3)
    assert means[2].requires_grad and scores == pytest.approx(plain_sdr(preds, target))


@pytest.mark.filterwarnings("ignore:.*estimates were silent")
def test_a_result_is_plotted_and_its_counts_last_until_a_reset():
    from matplotlib.figure import Figure

    (preds, target), metric = batch(2, 3, 2, 900), SDR()
    metric.update(0 * preds, target)
    _, axes = metric.plot(ax=Figure().subplots())
    assert axes.lines[0].get_ydata().tolist() == [-100]
    metric(preds, target)
    assert metric.failed == 6
    metric.reset()
    assert metric.failed == 0


@pytest.mark.parametrize("metrics", ["log_wmse,bleedless", "bleedless,log_wmse"])
def test_a_silent_or_broken_mixture_is_not_blamed_on_the_model(metrics):
    preds, target = batch(2, 3, 2, RATE)
    mixture, wanted = target.sum(1), functional.mvsep(target, preds)
    mixture[0] = 0
    assert result(MVSEP(metrics=metrics), (preds, target), mixture=mixture) == pytest.approx(
        {"log_wmse": wanted["log_wmse"][1].mean(), "bleedless": wanted["bleedless"].mean(), "mvsep_failed": 0}
    )
    with pytest.raises(ValueError, match="mixture has NaN"):
        MVSEP(metrics=metrics).update(preds, target, mixture=mixture / 0)


def test_a_broken_reference_is_refused_and_not_left_out():
    preds, target = batch(2, 3, 900)
    target[1, 2, 5] = np.nan
    with pytest.raises(ValueError, match="target has NaN"):
        BSSEval(taps=8).update(preds, target)


def test_museval_over_whole_songs_equals_the_command():
    songs = {name: stems(seed, 3.5 + seed) for seed, name in enumerate("abcd")}
    songs["b"]["vocals"][:8000] = 0
    metric = Museval(8000, names=list(songs["a"]))
    for name, true in songs.items():
        found = separated(true)
        write(Path("songs", name), true)
        write(Path("mine", name), found)
        metric.update(*(torch.tensor(np.array(list(each.values()), "f4")).mT for each in (found, true)))
    bench("score", "mine", "--dataset", "songs", "--metrics", "cSDR", "--scheduler", "inline", "--name", "x")
    (row,) = api.table("x").to_dict("records")
    wanted = {f"csdr_{name}": row[f"{name} SDR"] for name in [*songs["a"], "mean"]}
    wanted |= {"csdr": wanted.pop("csdr_mean"), "csdr_failed": 0, "csdr_muted_frames": 0}
    assert result(metric) == pytest.approx(wanted, abs=1e-5)


def test_the_manual_s_lightning_model_trains_and_checkpoints_on_the_score(caplog):
    lightning = pytest.importorskip("lightning")
    caplog.set_level(logging.ERROR)
    script("validated.py", example("compat.md", "validated.py"))

    class Model(runpy.run_path("validated.py")["Validated"]):
        def __init__(self):
            super().__init__()
            self.network = torch.nn.Conv1d(2, 8, 1, bias=False)

        def forward(self, mixture):
            return self.network(mixture).unflatten(1, (4, 2))

        def training_step(self, batch):
            return (self(batch["mixture"]) - batch["stems"]).square().mean()

        def configure_optimizers(self):
            return torch.optim.SGD(self.parameters(), 5.0)

    torch.manual_seed(0)
    _, target = batch(6, 4, 2, 500)
    songs = torch.utils.data.DataLoader([{"mixture": each.sum(0), "stems": each} for each in target], batch_size=4)
    model = Model()
    keeper = lightning.pytorch.callbacks.ModelCheckpoint("kept", monitor="sdr", mode="max", save_top_k=2)
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    lightning.Trainer(max_epochs=2, accelerator="cpu", callbacks=keeper, **quiet).fit(model, songs, songs)
    first, second = (score.item() for score in keeper.best_k_models.values())
    assert first < second == pytest.approx(plain_sdr(model(target.sum(1)).detach(), target).mean())
    assert "epoch=1" in keeper.best_model_path and Path(keeper.best_model_path).exists()


RANK = """
import json, sys, warnings
import torch, torchmetrics
from bench.torchmetrics import SDR, BSSEval, Museval

rank, (preds, target), names = int(sys.argv[1]), torch.load("songs.pt"), ["vocals", "drums", "bass"]
torch.distributed.init_process_group("gloo", init_method=f"tcp://127.0.0.1:{sys.argv[2]}", rank=rank, world_size=2)
warnings.simplefilter("ignore")
metrics = torchmetrics.MetricCollection([SDR(names=names), BSSEval(taps=16), Museval(2000, names=names)])
metrics.to(torch.bfloat16)  # as Lightning does to a model in that precision
for first_share in (1, 0):  # in the second epoch, one process has no song at all
    for song in range(first_share) if rank == 0 else range(first_share, len(preds)):
        metrics.update(preds[[song]], target[[song]])
    print(json.dumps({key: value.item() for key, value in metrics.compute().items()}))
    metrics.reset()
torch.distributed.destroy_process_group()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="we know no name by which to hold gloo to loopback there")
@pytest.mark.filterwarnings("ignore:.*estimates were silent")
def test_two_processes_with_unequal_shares_get_the_score_of_one():
    preds, target = batch(5, 3, 2, 2 * RATE)
    preds[3, 1] = target[0, 2] = 0
    torch.save((preds, target), "songs.pt")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    loopback = {**os.environ, "GLOO_SOCKET_IFNAME": {"darwin": "lo0", "linux": "lo"}[sys.platform]}
    ranks = [
        subprocess.Popen([sys.executable, "-c", RANK, rank, port], stdout=subprocess.PIPE, env=loopback)
        for rank in "01"
    ]
    try:
        metrics = torchmetrics.MetricCollection([SDR(names=NAMES), BSSEval(taps=16), Museval(RATE, names=NAMES)])
        wanted = result(metrics, (preds, target))
        found = [json.loads(line) for rank in ranks for line in rank.communicate(timeout=180)[0].splitlines()]
    finally:
        for rank in ranks:
            rank.kill()
    assert found == [pytest.approx(wanted)] * 4 and wanted["sdr_failed"] == 1


def test_the_module_s_example_runs():
    assert doctest.testmod(api.torchmetrics) == (0, 6)
