"""Fail if any code reads or writes text in the machine's own encoding, which on Windows is seldom UTF-8.

Ruff's rule PLW1514 sees a path only where its type is plain, and does not look at pipes. This goes by the call's name.
"""

import ast
import re
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
FOLDERS = (".ci", "algorithms", "bench", "datasets", "examples", "tests")
OPENS_BYTES = {"av", "tarfile", "wave"}  # modules whose `open` takes the same modes


def lacks_encoding(call: ast.Call) -> bool:
    keywords = {keyword.arg: keyword.value for keyword in call.keywords}
    if "encoding" in keywords:
        return False
    if any(ast.unparse(keywords[name]) == "True" for name in ("text", "universal_newlines") if name in keywords):
        return True  # as in subprocess.run
    if not isinstance(call.func, ast.Attribute):
        return False
    if call.func.attr == "read_text":
        return not call.args
    if call.func.attr == "write_text":
        return len(call.args) == 1
    if call.func.attr in ("TextIOWrapper", "getoutput"):
        return len(call.args) == 1
    given = [*call.args, keywords.get("mode")]
    modes = [each.value for each in given if isinstance(each, ast.Constant) and isinstance(each.value, str)]
    return (
        call.func.attr in ("open", "fdopen")
        and ast.unparse(call.func.value) not in OPENS_BYTES
        and any(re.fullmatch(r"[rwax]t?\+?", mode) for mode in modes[:1])
    )


def calls(path: Path) -> list[ast.Call]:
    """Return the calls at fault. A bare `open()` counts only in a `with`, since other things than paths have one."""
    nodes = list(ast.walk(ast.parse(path.read_bytes())))
    entered = [node.context_expr for node in nodes if isinstance(node, ast.withitem)]
    bare = [node for node in entered if isinstance(node, ast.Call) and ast.unparse(node).endswith(".open()")]
    return [*bare, *(node for node in nodes if isinstance(node, ast.Call) and lacks_encoding(node))]


if __name__ == "__main__":
    paths = sorted(path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py"))
    faults = [f"{path.relative_to(ROOT)}:{call.lineno}: state the encoding" for path in paths for call in calls(path)]
    sys.exit("\n".join(faults) or None)
