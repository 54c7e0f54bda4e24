"""A dataset and a good separator each split one song at random. Every score must be of the same thing on both sides.

The truth is kept as sets of the song's sources, and owes nothing to the code under test. For thousands of splits:

    BENCH_SPLITS=5000 pytest tests/pairing/test_random_splits.py
"""

import os
import random

import numpy as np
import pytest

import bench as api

CYMBALS = {"hi_hat": {"hat"}, "ride": {"ride"}, "crash": {"crash"}}
DRUMS = {"kick": {"kick"}, "snare": {"snare"}, "toms": {"toms"}, "cymbals": CYMBALS}
SONG = {
    "vocals": {"lead_vocals": {"lead"}, "backing_vocals": {"backing"}},
    "drums": DRUMS,
    "bass": {"bass"},
    "guitar": {"guitar"},
    "piano": {"piano"},
}
SYNONYMS = {"hi_hat": ["hh", "hihat"], "lead_vocals": ["Lead Vocals"], "backing_vocals": ["back_vocals"]}
ACCOMPANIMENT = ["instrumental", "instrum", "accompaniment", "inst", "no_vocals"]
REST = [*ACCOMPANIMENT[:-1], "other", "residual", "rest", "remainder"]
UNKNOWN = ["extra", "bus", "print"], ["source", "instrum2", "take 2"]  # for the dataset, and for the separator


def sources(node):
    return node if isinstance(node, set) else set().union(*map(sources, node.values()))


EVERYTHING = sources(SONG) | {"pad", "organ"}


def split(chance, name, node):
    """The whole stem, all its parts, one part, or none."""
    how = chance.choice(["whole", "whole", "none"] if isinstance(node, set) else ["whole", "parts", "one", "none"])
    return {} if how == "none" else pieces(chance, name, node, how)


def pieces(chance, name, node, how):
    if how == "whole" or isinstance(node, set):
        return {name: sources(node)}
    chosen = node.items() if how == "parts" else [chance.choice(list(node.items()))]
    return {n: s for item in chosen for n, s in pieces(chance, *item, chance.choice(["whole", "parts"])).items()}


def side(chance, unknown):
    """Its parts, and its extras: copies, submixes and the mixture, each as the parts that it sums."""
    parts = {name: held for item in SONG.items() for name, held in split(chance, *item).items()}
    parts["other"] = EVERYTHING - set().union(*parts.values())
    sizes = [chance.choice([1, 2, 3, len(parts)]) for _ in range(chance.choice([0, 0, 1, 2]))]
    names = chance.sample(unknown, len(sizes))
    return parts, {
        name: chance.sample(list(parts), min(size, len(parts))) for name, size in zip(names, sizes, strict=True)
    }


def one_target(chance, true):
    """A model of one stem, alone or with one of the words for all the rest."""
    target = chance.choice([*SONG, "other"])
    held = sources(SONG[target]) if target in SONG else true["other"]
    words = [word for word in REST if word != target] + [f"no_{target}", None]
    word = chance.choice(words)
    return {target: held} | ({word: EVERYTHING - held} if word else {}), {}


def whole(name, true):
    return sources(SONG[name]) if name in SONG else true.get(name, set())


def levels(chance):
    """Each source's gain. In half of the songs, whole stems are up to 12 dB apart as well."""
    spread = chance.choice([0, 0.3])
    stems = [sources(node) for node in SONG.values()] + [{"pad", "organ"}]
    gains = [(stem, chance.uniform(-spread, spread)) for stem in stems]
    return {name: 10 ** (gain + chance.uniform(-0.3, 0.2)) for stem, gain in gains for name in sorted(stem)}


def faults(seed):
    chance, noise = random.Random(seed), np.random.default_rng(seed)
    audio = {name: gain * noise.normal(0, 0.05, (6000, 2)) for name, gain in levels(chance).items()}
    mixture, leak = sum(audio.values()), chance.choice([0, 0.1, 0.2])
    (true, true_extras), (named, extras) = (side(chance, names) for names in UNKNOWN)
    if is_one_target := chance.random() < 0.4:
        named, extras = one_target(chance, true)
    if len(true) < 2:
        return []
    stems = {name: sum(audio[each] for each in sorted(group)) for name, group in true.items()}
    clean = {name: sum(audio[each] for each in sorted(group)) for name, group in named.items()}
    outputs = {
        name: (1 - leak) * x + leak * mixture / max(len(clean), 2) + 0.1 * x.std() * noise.normal(size=x.shape)
        for name, x in clean.items()
    }
    for signals, meanings, more in ((stems, true, true_extras), (outputs, named, extras)):
        signals |= {name: sum(signals[each] for each in group) for name, group in more.items()}
        meanings |= {name: set().union(*(meanings[each] for each in group)) for name, group in more.items()}
    spelt = {chance.choice([name, *SYNONYMS.get(name, [])]): name for name in outputs}
    given = {said: outputs[name] for said, name in spelt.items()}
    scores = api.score(given, api.Track("song", 8000, mixture, stems), metrics="sdr")

    found, ours = [], {said.lower(): name for said, name in spelt.items()}
    ours["accompaniment"] = next((name for name in named if name in ACCOMPANIMENT), None)
    pairs = {guess["target"]: guess for guess in scores.attrs["run"]["guesses"] if "outputs" in guess}
    scored, covered = scores.dropna(subset="value"), []
    for row in scored.itertuples():
        lacking = "vocals" if row.target == "accompaniment" else row.target.removeprefix("no_")
        but_it = [name for name in true if name not in true_extras and true[name].isdisjoint(whole(lacking, true))]
        plain = {"outputs": [row.target], "stems": [row.target] if lacking == row.target else but_it}
        pair = pairs.get(row.target, plain)
        left, right = [ours[name] for name in pair["outputs"]], pair["stems"]
        held = sorted(source for name in left for source in named[name])
        wanted = sorted(source for name in right for source in true[name])
        reference, estimate = sum(stems[name] for name in right), sum(outputs[name] for name in left)
        value = 10 * np.log10(np.sum(reference**2) / np.sum((reference - estimate) ** 2))
        if held != wanted or abs(value - row.value) > 1e-6:
            found.append(f"{seed}: {row.target} is {left} against {right}")
        covered.append(wanted)
    for name, group in (
        named.items() if is_one_target and true.get(next(iter(named))) == next(iter(named.values())) else ()
    ):
        found += [] if sorted(group) in covered else [f"{seed}: {name} of {list(named)} is not scored"]
    both = [name for name in true if named.get(name) == true[name]]
    found += [f"{seed}: both sides have {name}, which is not scored" for name in both if name not in set(scored.target)]
    found += [f"{seed}: {row.reason}" for row in scores.itertuples() if "contradicts" in row.reason]
    return found + [
        f"{seed}: {each['message']}" for each in scores.attrs["run"]["warnings"] if "contradicts" in each["message"]
    ]


@pytest.mark.parametrize("half", [0, 1])
def test_every_score_is_of_a_true_pair_and_every_stem_that_both_name_is_scored(half, effort):
    seeds = range(half, int(os.environ.get("BENCH_SPLITS", 70 * effort)), 2)
    assert [fault for seed in seeds for fault in faults(seed)] == []
