"""How every command parses its arguments. An option that takes one value is refused if it is given two."""

import copy
import sys
from typing import Any

from bench.cli import _wildcards, help_page
from bench.errors import BenchError


class Command(help_page._CommandWithHelp):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        single = [p for p in self.params if p.param_type_name == "option" and not (p.multiple or p.is_flag)]  # type: ignore[attr-defined]
        collecting = copy.copy(self)
        collecting.params = [_collecting(each) if each in single else each for each in self.params]
        given = collecting.make_parser(ctx).parse_args(list(args))[0]
        for option in single:
            if len(values := list(dict.fromkeys(given.get(option.name or "") or ()))) > 1:
                raise BenchError(f"{option.opts[0]} takes one value, and was given {' and '.join(values)}")
        rest = super().parse_args(ctx, list(args))
        if sys.platform == "win32":
            _wildcards.warn_of_single_quotes(args)
            _wildcards.expand(self.params, ctx.params)
        return rest


def _collecting(option: Any) -> Any:
    twin = copy.copy(option)
    twin.multiple = True
    return twin
