"""Running a program from bench.toml as an algorithm. The program gets a float WAV, and no shell is used."""

import os
import re
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from bench.core import audio, shell, spill
from bench.core.arrays import Stems
from bench.core.checksums import digest
from bench.core.declare import Separation, Traits
from bench.core.errors import BenchError, about_outputs, death, unknown
from bench.core.files import writing
from bench.core.notices import Said, Warn, notice
from bench.core.track import Track
from bench.inputs import matching
from bench.inputs.disk import source, walk
from bench.runner.adapters import Adapter, Description, Parameter, as_texts
from bench.runner.adapters.finished import notice_of_joined_sides, read_estimates

_KEYS = ("command", "outputs", "parameters", "stereo", "depends")
_PLACES = ("input", "output", "stem", "rate")
_WINDOWS_PROGRAMS = (".com", ".exe", ".bat", ".cmd")  # the files that Windows can start
_LOG_ENCODING = {"PYTHONIOENCODING": "utf-8:backslashreplace"}  # so that a program in Python may print any text
_PLACEHOLDER = re.compile(r"\{\{|\}\}|\{(\w+)\}")


@dataclass(frozen=True)
class Program(Adapter):
    name: str
    command: list[str]
    outputs: str | dict[str, str]  # a folder to search, or a file for each target
    defaults: dict[str, Any]
    stereo: bool
    folder: Path  # of the bench.toml; the program runs there
    depends: tuple[str, ...] = ()
    is_users_model = True

    @classmethod
    def declared(cls, name: str, body: Any, folder: Path) -> "Program":
        where = f"[programs.{name}]"
        if not isinstance(body, dict) or re.search(r"[\[\],:|]", name):
            raise BenchError(f"{where} must be a table, with none of [ ] , : | in its name")
        for key in body:
            if key not in _KEYS:
                raise BenchError(f"{where}: {unknown('key', key, _KEYS)} An experiment's settings go above it.")
        command, outputs, defaults = (body.get("command"), body.get("outputs", "{output}"), body.get("parameters", {}))
        if not (isinstance(command, list) and command and all(isinstance(word, str) for word in command)):
            raise BenchError(f'{where}: command must be a list of quoted words, such as ["demucs", "{{input}}"]')
        places = list(outputs.values()) if isinstance(outputs, dict) else [outputs]
        if not places or not all(isinstance(place, str) and place.startswith("{output}") for place in places):
            raise BenchError(f"{where}: outputs must be a folder, or a table of files, starting with {{output}}")
        simple = isinstance(defaults, dict) and all(isinstance(v, str | int | float) for v in defaults.values())
        if not simple or set(defaults) & set(_PLACES) or not isinstance(body.get("stereo", False), bool):
            raise BenchError(f"{where}: parameters must be a table of plain values, and stereo true or false")
        for used in (match[1] for text in (*command, *places) for match in _PLACEHOLDER.finditer(text)):
            if used and used not in (*_PLACES, *defaults):
                raise BenchError(f"{where}: {unknown('placeholder', used, (*_PLACES, *defaults))}")
        if not any("{input}" in word for word in command):
            raise BenchError(f"{where}: the command never uses {{input}}, the mixture's file")
        depends = [named] if isinstance(named := body.get("depends", []), str) else named
        if not (isinstance(depends, list) and all(isinstance(path, str) and path for path in depends)):
            raise BenchError(f'{where}: depends must be a list of quoted paths, such as ["weights/best.ckpt"]')
        return cls(name, command, outputs, defaults, body.get("stereo", False), folder, tuple(depends))

    def declaration(self) -> dict[str, object]:
        values = self.command, self.outputs, self.defaults, self.stereo, self.depends
        return {key: value for key, value in zip(_KEYS, values, strict=True) if value}

    def describe(self) -> Description:
        parameters = {name: Parameter(name, value, type(value)) for name, value in self.defaults.items()}
        option_values = (word.partition("=")[2] for word in self.command)
        words = (_executable(self.command[0], self.folder) or "", *self.command, *option_values)
        code, traits = digest(self.command, self.outputs, self.stereo), Traits(self.stereo, depends=self.depends)
        help = f"the program {' '.join(self.command)}"
        return Description(parameters, traits, help, code, folders=(self.folder,), words=words)

    @contextmanager
    def call(self, track: Track, parameters: Mapping[str, Any]) -> Iterator[Callable[[], Any]]:
        with self._placeholders(track, parameters) as values:
            yield partial(self._run, values)
            warn = list[Said]().append
            read_estimates(self._written(Path(values["output"]), values, warn)[0], track, warn)  # it may have failed

    def separate(self, track: Track, parameters: Mapping[str, Any], warn: Warn) -> Stems:
        with self._placeholders(track, parameters) as values:
            with about_outputs(self.outputs if isinstance(self.outputs, dict) else ()):
                self._run(values)
                files, guesses = self._written(Path(values["output"]), values, warn)
            result = Separation(read_estimates(files, track, warn))
            result.guesses = guesses
            return result

    @contextmanager
    def _placeholders(self, track: Track, parameters: Mapping[str, Any]) -> Iterator[dict[str, str]]:
        """Write the mixture into a temporary folder, and yield the text of each placeholder."""
        with spill.work_folder() as folder:
            mixture, output = folder / "mixture.wav", folder / "output"
            with writing(folder):
                output.mkdir()
                audio.write(mixture, track.mixture, track.rate)
            places = {"input": str(mixture), "output": str(output), "stem": mixture.stem, "rate": str(track.rate)}
            yield as_texts({**self.defaults, **parameters}) | places

    def _run(self, values: Mapping[str, str]) -> None:
        words = [_filled(word, values) for word in self.command]
        if not (executable := _executable(words[0], self.folder)):
            if os.access(self.folder / words[0], os.F_OK):
                raise BenchError(
                    f"cannot run {self.command[0]}: it is not executable. If it is a script, put python first."
                )
            where = f"from {self.folder}" if _is_a_path(words[0]) else "on PATH"
            raise BenchError(f"cannot run {self.command[0]}: no such program was found {where}")
        environment = {**os.environ, **_LOG_ENCODING} if sys.platform == "win32" else None
        try:
            line = _command_line(executable, words[1:])
            status = subprocess.run(line, cwd=self.folder, env=environment, check=False).returncode
        except OSError as error:
            raise BenchError(f"cannot run {self.command[0]}: {error.strerror}") from None
        if status:
            raise BenchError(f"{self.command[0]}: {death(status)}")

    def _written(self, output: Path, values: Mapping[str, str], warn: Warn) -> tuple[dict[str, Path], list[Said]]:
        """Return the program's output files by stem, and messages that say how their names were interpreted."""
        guesses: list[Said] = []
        if isinstance(self.outputs, dict):
            files = {target: Path(_filled(place, values)) for target, place in self.outputs.items()}
        else:
            place = Path(_filled(self.outputs, values))
            paths = [path for _, audio in walk(place) for path in audio] if place.is_dir() else []
            left_out, matched = dict[Path, str](), matching.Matching()
            for row in (rows := matching.match(place, paths, None, (), "", left_out)):
                matched.add("", row.outputs(()))
            if matched.problems:
                raise BenchError(matched.problems[""].replace(str(output), "{output}"))
            for path, reason in left_out.items():
                warn(notice("file not scored", file=str(path.relative_to(output)), reason=reason))
            files = matched.files.get("", {})
            outputs = ", ".join(sorted(files))
            guesses = [notice("files found", outputs=outputs, pattern=row.guess) for row in rows if row.guess]
            guesses += filter(None, [notice_of_joined_sides(map(source, files.values()))])
        if not files or not all(source(path).path.is_file() for path in files.values()):
            wrote = ", ".join(str(path.relative_to(output)) for path in output.rglob("*") if path.is_file())
            raise BenchError(f"no estimates at {self.outputs}; under {{output}} it wrote {wrote or 'nothing'}")
        return files, guesses


def _executable(name: str, folder: Path) -> str | None:
    """Return the path of the program that a shell in `folder` would run for `name`, or None if there is none.

    Windows' own search is avoided, because it looks beside our Python first and finds only .exe files.
    """
    places, suffixes = [] if _is_a_path(name) else os.get_exec_path(), [""]
    if sys.platform == "win32" and not name.lower().endswith(_WINDOWS_PROGRAMS):
        suffixes = list(_WINDOWS_PROGRAMS)
    if _is_a_path(name) or sys.platform == "win32":
        places.insert(0, "")
    paths = (folder.absolute() / place / (name + suffix) for place in places for suffix in suffixes)
    return next((str(path) for path in paths if os.access(path, os.X_OK) and path.is_file()), None)


def _is_a_path(name: str) -> bool:
    return Path(name).name != name


def _command_line(executable: str, arguments: list[str]) -> list[str] | str:
    """Return the command for `subprocess`: a list, or for a Windows batch file one string that is quoted for cmd."""
    words = [executable, *arguments]
    if sys.platform != "win32" or not executable.lower().endswith((".bat", ".cmd")):
        return words
    for word in arguments:
        if re.search(r'["%\r\n]', word):
            raise BenchError(f"{Path(executable).name} is a batch file, to which cmd cannot pass {word!r} unchanged")
    return " ".join(word if re.fullmatch(r"[\w./\\:+-]+", word) else shell.in_double_quotes(word) for word in words)


def _filled(text: str, values: Mapping[str, str]) -> str:
    return _PLACEHOLDER.sub(lambda match: values[match[1]] if match[1] else match[0][0], text)
