"""Filling in the HTML templates, and escaping users' text so that it is never read as markup."""

import functools
from pathlib import Path
from typing import TYPE_CHECKING

from bench.core.names import printable

if TYPE_CHECKING:
    import jinja2


def template(name: str) -> "jinja2.Template":
    return _environment().get_template(name)


@functools.cache
def _environment() -> "jinja2.Environment":
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value, keep="\n\t") if type(value) is str else value,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment
