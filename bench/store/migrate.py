"""All that is known of earlier releases' runs. `upgraded` makes one look as if this release had stored it."""

import re
from collections import defaultdict

from bench.core.notices import FREE_TEXT
from bench.inputs.disk import song_of_clip
from bench.store.model import Item, Run, implied_references


def upgraded(run: Run) -> Run:
    """Fill in, in place, what an earlier release left out of a run. The files on disk are not changed."""
    if run.warnings:
        run.record["warnings"] = list(map(_with_a_kind, run.warnings))
    for guess in run.guesses:
        if "stems" in guess and not guess.get("outputs"):
            guess["outputs"] = guess["message"].partition(" is scored as ")[0].split(" + ")
    for about in run.stored_systems.values():
        if about.get("name") in ("Mix", "MIX") and about.get("timed", True) and "description" not in about:
            about.setdefault("unseparated", True)
    if run.dataset.get("layout") == "mir-1k":
        for track, facts in run.stored_tracks.items():
            facts["song"] = facts.get("song") or song_of_clip(track)
    targets = defaultdict[tuple[str, str], set[str]](set)
    for row in run.rows:
        targets[row[:2]].add(row.target)
    for at, row in enumerate(run.rows):
        if row.exists and not row.references and run.system(row.algorithm).imported:
            run.rows[at] = row._replace(references=implied_references(row.target, targets[row[:2]]))
    return run


def _with_a_kind(warning: Item) -> Item:
    """Return a warning with `kind` and `target`. Release 0.1.0 stored its words alone, so those are read, here only."""
    if "kind" in warning:
        return warning
    message = warning.get("message", "")
    subject = re.match(r"the (\S+) estimate\b", message)
    filled = {**warning, "kind": FREE_TEXT, "target": subject[1] if subject else ""}
    if message.startswith("its audio was not saved"):
        return {**filled, "kind": "audio not saved", "figures": {"reason": message}}
    if muted := re.match(r"(\d+) of (\d+) frames were dropped", message):
        return {**filled, "kind": "muted frames", "figures": {"dropped": int(muted[1]), "frames": int(muted[2])}}
    if late := re.search(r"looks (\d+) samples \S+ ms\) (late|early)", message):
        return {**filled, "kind": "delayed", "figures": {"lag": int(late[1]) * (1 if late[2] == "late" else -1)}}
    if subject and "drifts: it is" in message:
        return {**filled, "kind": "drifting"}
    kinds = (kind for kind in ("rescaled", "silent") if kind in message)
    return {**filled, "kind": next(kinds, FREE_TEXT)}
