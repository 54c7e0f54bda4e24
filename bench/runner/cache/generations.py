"""A generation is the cells that one version of a user's model made.

Each run labels its cells with a new id. If the model proves unchanged, that id joins the earlier generation,
and from then on one track speaks for both. If it proves changed, the earlier generation is retired for good.
"""

import time
import uuid
from collections.abc import Collection

from bench.runner.cache import files

_KIND = "generations"


def new() -> str:
    """Ids sort by age."""
    return f"{time.time_ns():020d}-{uuid.uuid4().hex}"


def founder(generation: str) -> str | None:
    """The oldest id that it has joined, which may be itself. None if it is retired."""
    current: str | None = generation
    while current and (record := files.get(current, _KIND)):
        current = record["joined"]
    return current


def join(founders: Collection[str]) -> None:
    """Make them one. A record only ever points to an older id, so there is no circle."""
    oldest = min(founders)
    for generation in set(founders) - {oldest}:
        files.put(generation, {"joined": oldest}, _KIND)


def retire(generation: str, *, random: bool = False) -> None:
    files.put(generation, {"joined": None, "random": random}, _KIND)


def if_random(generation: str) -> str | None:
    """Itself, if it was retired as a random model's. Its cells then serve only to ask that model again."""
    return generation if (files.get(generation, _KIND) or {}).get("random") else None
