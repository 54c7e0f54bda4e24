"""Filling in the HTML templates, and escaping users' text so that it is never read as markup."""

import functools
from pathlib import Path

import jinja2

from bench.core.names import printable


def render(template: str, **values: object) -> str:
    return _environment().get_template(template).render(**values)


def preload(*templates: str) -> None:
    for template in templates:
        _environment().get_template(template)


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value, keep="\n\t") if type(value) is str else value,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment
