"""The finest stems that a system and a track both have. This goes by names; `ask` settles what they leave open."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from bench.pairing.words import MAIN, family, lacks, without
from bench.track import View

# (question, the outputs that make up `other`, the stems that it surely holds, those in question)
Ask = Callable[[str, Sequence[str], Sequence[str], Sequence[str]], bool | None]


class Group(NamedTuple):
    """One target: the outputs that are summed for it, and the stems that they are scored against."""

    outputs: tuple[str, ...]
    stems: tuple[str, ...]
    subtracted: bool = False  # the estimate is the mixture less those outputs


@dataclass
class Regrouping:
    """`groups` is by target. `absent` has the stems that the dataset has, but not this track."""

    outputs: Sequence[str]
    stems: Sequence[str]
    absent: Collection[str] = ()
    groups: dict[str, Group] = field(default_factory=dict)
    whole: bool = False  # the outputs are meant to add up to the mixture
    unsettled: str = ""

    @property
    def plain(self) -> list[str]:
        return [name for name in self.outputs if not lacks(name)]

    def pair(self, ask: Ask) -> None:
        self.groups = {name: Group((name,), (name,)) for name in self.plain if name in self.stems and name != "other"}
        for name in (*MAIN, "guitar", "piano"):
            self._pair_family(name)
        if "other" in self.outputs:
            self._pair_other(ask)
        for name in self.outputs:
            if lacks(name) and (stems := self._all_but(name)) is not None:
                self.groups[name] = Group((name,), stems)

    def derive(self, name: str) -> None:
        """An accompaniment, or its like, that is no output: the sum of the estimated stems, or else what is left."""
        stem, stems = lacks(name), self._all_but(name)
        if name in self.groups or stem is None or stems is None:
            return
        own = self.groups[stem].outputs if stem in self.groups else (stem,)
        rest = tuple(output for output in self.plain if output not in own)
        named = {*map(family, rest), stem}
        if rest and (self.whole or set(stems) <= set(rest) or ("other" in rest and named >= set(MAIN))):
            self.groups[name] = Group(rest, stems)
        elif stem in self.groups:
            self.groups[name] = Group(own, stems, subtracted=True)

    def views(self, targets: Sequence[str]) -> dict[View, list[str]]:
        """The references that each target meets. An empty view is the track as it is."""
        split = [name for name in targets if lacks(name) and name != "accompaniment" and name not in self.stems]
        views: dict[View, list[str]] = {}
        rest = [name for name in targets if name not in split]
        for name in split:
            stem, stems = name[3:], self.groups[name].stems
            views[((stem, tuple(each for each in self.stems if each not in stems)), (name, stems))] = [name]
            if rest == [stem]:
                views[next(reversed(views))].insert(0, rest.pop())
        merged = {name: self.groups[name].stems for name in rest if not lacks(name)}
        if "accompaniment" in rest and "accompaniment" not in self.stems:
            merged["vocals"] = tuple(stem for stem in self.stems if stem not in self.groups["accompaniment"].stems)
        taken = {stem for stems in merged.values() for stem in stems}
        same = all(stems == (name,) for name, stems in merged.items())
        view = () if same else (*merged.items(), *((stem, (stem,)) for stem in self.stems if stem not in taken))
        return {view: rest, **views} if rest else views

    def _free(self) -> tuple[list[str], list[str]]:
        """The outputs and the stems that are in no group yet."""
        outputs = {name for group in self.groups.values() for name in group.outputs}
        stems = {name for group in self.groups.values() for name in group.stems}
        return [name for name in self.plain if name not in outputs], [name for name in self.stems if name not in stems]

    def _pair_family(self, name: str) -> None:
        """Drums against kick, snare and hats, whichever side has the pieces."""
        outputs, stems = (tuple(each for each in side if family(each) == name) for side in self._free())
        if name in self.groups:
            if "other" in self.outputs and outputs and not stems:
                self.groups[name] = Group((name, *outputs), (name,))
        elif stems and not any(family(target) == name for target in self.groups):
            pieces = len(outputs) > 1 and ("other" in self.outputs or name == "vocals")
            if name in outputs or pieces:
                self.groups[name] = Group(outputs, stems)

    def _pair_other(self, ask: Ask) -> None:
        free, left = self._free()
        named, estimated = list(self.groups), set(map(family, self.plain))
        catch_all = next((stem for stem in left if stem == "other"), None) or next(
            (stem for stem in left if lacks(stem) or stem == "remainder"), None
        )
        # The track's drums are in its `other` only if it names none, and is not just a song without any.
        apart = {*map(family, self.stems), *self.absent, *(() if catch_all else MAIN)} & set(MAIN)
        outputs = tuple(name for name in free if family(name) not in apart)
        main = [stem for stem in left if family(stem) in set(MAIN) - estimated and (named or family(stem) != "vocals")]
        own = [stem for stem in left if family(stem) not in MAIN]
        minor = [stem for stem in left if stem != "other" and family(stem) not in set(MAIN) - estimated]
        minor = minor if catch_all == "other" else []
        own = ["other"] if catch_all == "other" else own
        covered = estimated | ({"vocals"} - apart)
        coarse = bool(catch_all) and not set(MAIN) <= apart | covered  # it may hold stems that have no output
        rest: bool | None = False
        if catch_all == "other" and outputs == ("other",) and not main and coarse:
            pass  # the same name on both sides, and nothing to tell them apart by
        elif not estimated >= set(MAIN):
            rest = ask("main", outputs, *((own, main) if main or not coarse else ([], own)))
        more = rest or (bool(minor) and rest is not None and ask("minor", outputs, own, minor))
        if rest is None or more is None:
            self.unsettled = f"either the stem {' + '.join(own) or 'other'}, or all of {' + '.join(own + main + minor)}"
            return
        self.whole = rest or estimated >= set(MAIN)
        if coarse and not main and not rest and (catch_all != "other" or outputs != ("other",)):
            return  # these outputs are only a part of that stem
        stems = tuple(stem for stem in left if stem in own or (rest and stem in main) or (more and stem in minor))
        if rest and len(named) <= 1 and (catch_all != "other" or len(stems) > 1 or not coarse):
            name = without(named[0] if named else "vocals")
        elif rest and not coarse:
            name = "+".join([*(stem for stem in MAIN if stem not in estimated), "other"])
        else:
            name = catch_all or "other"
        if stems:
            self.groups[name] = Group(outputs, stems)

    def _all_but(self, name: str) -> tuple[str, ...] | None:
        """The stems of `accompaniment` or `no_drums`. None if the track does not set that stem apart."""
        if name in self.stems:
            return (name,)
        stem = lacks(name) or ""
        own = self.groups[stem].stems if stem in self.groups else [stem] if stem in self.stems else []
        own = own or [each for each in self.stems if family(each) == stem != "other"]
        return tuple(each for each in self.stems if each not in own) if own or stem in self.absent else None
