"""Reading bench.toml: an experiment's settings, and the programs that it can run as algorithms."""

import json
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from bench.core import spec
from bench.core.errors import BenchError, unknown
from bench.core.files import DEEPEST, parsed, read_text, too_deep
from bench.core.tree import stem_names
from bench.runner.adapters.base import Adapter
from bench.runner.adapters.program import Program
from bench.runner.experiment import OPTIONS

TABLES = ("stems", "stored_pair")  # what every run takes from the file, and no flag replaces

_WORDS = {
    list: "a list of quoted names",
    str: "quoted text",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
}


def read(path: Path | None = None) -> tuple[dict[str, Any], dict[str, Adapter]]:
    """Return the settings and the programs in `path`, or in ./bench.toml if there is one."""
    if path is None:
        return read(default) if (default := Path("bench.toml")).exists() else ({}, {})
    text = re.sub(r"\r\n?", "\n", read_text(path))
    if re.search(
        rf"""(?m)(?:^|[{{,])[ \t\[]*+(?:[\w"' -]++\.){{{DEEPEST + 1}}}""", text
    ):  # tomllib is quadratic in these
        raise too_deep(path)
    try:
        table = parsed(tomllib.loads, text, path)
    except tomllib.TOMLDecodeError as error:
        raise BenchError(f"{path}: {error}.{_hint(text, str(error))}") from None
    try:
        declared = table.pop("programs", {})
        if not isinstance(declared, dict):
            raise BenchError("each program needs a table of its own, as in [programs.demucs]")
        programs: dict[str, Adapter] = {
            name: Program.declared(name, body, path.parent.absolute()) for name, body in declared.items()
        }
        return dict(_setting(key, value, path.parent) for key, value in table.items()), programs
    except BenchError as error:
        raise BenchError(f"{path}: {error}") from None


def as_flags(settings: Mapping[str, Any]) -> Iterator[str]:
    """Yield the command-line flags that give these settings, so that a recorded command can be run again."""
    for key, value in settings.items():
        if key in TABLES:  # see `as_tables`
            continue
        flag = key.replace("_", "-")
        if isinstance(value, bool):
            yield f"--{flag}" if value else f"--no-{flag}"
        else:
            yield from (f"--{flag}={item}" for item in (value if isinstance(value, list) else [value]))


def as_tables(stems: Mapping[str, Sequence[str]], adapters: Iterable[Adapter], pair: Sequence[str] = ()) -> str:
    """Return the bench.toml text that a recorded command needs: `pair`, `[stems]`, and the programs that it runs."""
    tables: dict[str, Mapping[str, object]] = {"stems": stems} if stems else {}
    for adapter in adapters:
        if isinstance(adapter, Program):
            keys = {"command": adapter.command, "outputs": adapter.outputs, "parameters": adapter.defaults}
            keys |= {"stereo": adapter.stereo, "depends": adapter.depends}  # type: ignore[dict-item]
            tables[f"programs.{_toml(adapter.name)}"] = {key: value for key, value in keys.items() if value}
    blocks = ["\n".join([f"[{name}]", *_assignments(table)]) for name, table in tables.items()]
    return "\n\n".join([*(_assignments({"pair": pair}) if pair else ()), *blocks])


def _assignments(table: Mapping[str, object]) -> list[str]:
    return [
        f"{key if re.fullmatch('[A-Za-z_]+', key) else _toml(key)} = {_toml(value)}" for key, value in table.items()
    ]


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_assignments(value))} }}"
    return json.dumps(value, ensure_ascii=False)


def _setting(key: str, value: Any, folder: Path) -> tuple[str, Any]:
    """Check one setting of bench.toml, and return its key and value. Paths in the value are relative to `folder`."""
    key = key.replace("-", "_")
    if key == "stems":
        return key, stem_table(value)
    if key not in OPTIONS:
        hint = " Settings go at the top of the file, under no heading." if isinstance(value, dict) else ""
        raise BenchError(f"{unknown('setting', key, [*OPTIONS, 'programs', 'stems'])}{hint}")
    is_of_its_kind = type(value) is (kind := OPTIONS[key].kind) or (type(value), kind) in ((str, list), (int, float))
    if not is_of_its_kind or (isinstance(value, list) and not all(isinstance(item, str) for item in value)):
        raise BenchError(f"{key} must be {_WORDS[kind]}, not {value!r}")
    may_be_relative = key == "dataset" and value not in ("", "demo") and folder != Path()
    if may_be_relative and (re.search(r"[/\\{]", value) or (folder / value).exists()):
        value = str(folder / Path(value).expanduser())
    if key == "pair":  # --pair adds to these, where any other flag replaces its setting
        return "stored_pair", [value] if isinstance(value, str) else value
    if key in ("algos", "metrics"):
        items = (part for item in ([value] if isinstance(value, str) else value) for part in spec.items(item))
        value = [_beside(folder, item) for item in items]
    return key, value


def _beside(folder: Path, item: str) -> str:
    label, named = ("", item) if (folder / f"{item.partition('.py:')[0]}.py").exists() else spec.labelled(item)
    placed = re.sub(r"^[^\[]*\.py(?=:)", lambda match: str(folder / Path(match[0]).expanduser()), named)
    return f"{label}={placed}" if label else placed


def stem_table(table: Any) -> dict[str, list[str]]:
    """Check the `[stems]` table of bench.toml. Return a dict from each stem's standard name to its file globs."""
    if not isinstance(table, Mapping):
        raise BenchError('stems must be a table: [stems] on one line, and vocals = ["*VOX*"] on the next')
    checked: dict[str, list[str]] = {}
    for (name, globs), usual in zip(table.items(), stem_names(list(table)), strict=True):
        if name.replace("-", "_") in OPTIONS and name != "other":
            raise BenchError(f"[stems] has {name}, which is a setting. Settings go at the top of the file, above it.")
        globs = [globs] if isinstance(globs, str) else globs
        if not isinstance(globs, list | tuple) or not all(isinstance(glob, str) for glob in globs):
            raise BenchError(f'[stems]: {name} must be a list of quoted globs, such as ["*VOX*"], not {globs!r}')
        checked.setdefault(usual, []).extend(globs)
    return checked


def _hint(text: str, message: str) -> str:
    """Guess the mistake behind a TOML error `message`. Return advice to append to the message, or an empty string."""
    number = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(number[1]) - 1] if number else ""
    causes = {
        "[“”‘’]": "The line has curly quotes; use straight ones.",
        "[\xa0\u200b\ufeff]": "The line has a no-break space or another invisible character; retype it.",
        r'"[^"]*\\': "A backslash in double quotes is an escape; write paths with / or in single quotes.",
        r"=\s*-?\d+,\d": "Write numbers with a decimal point.",
        r"=\s*(True|False|TRUE|FALSE|yes|no)\b": "Write true or false, in lower case.",
        r"=\s*[^\s\"'\[{\d]": "Text needs quotes.",
    }
    return next((f" {cause}" for pattern, cause in causes.items() if re.search(pattern, line)), "")
