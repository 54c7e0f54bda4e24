"""This module finds out what kind of processor the machine has."""

import functools
import platform
import subprocess
from contextlib import suppress
from pathlib import Path


@functools.cache
def processor() -> dict[str, str]:
    """Return the processor's `name`, and its instruction sets as `flags` if the system lists them."""
    fields: dict[str, str] = {}
    with suppress(OSError), Path("/proc/cpuinfo").open(encoding="utf-8") as file:
        for line in iter(lambda: file.readline().strip(), ""):
            key, _, value = line.partition(":")
            fields[key.strip()] = value.strip()
    return {
        "name": fields.get("model name") or _arm_name(fields) or _mac_name() or platform.processor(),
        "flags": fields.get("flags", fields.get("Features", "")),
    }


def _arm_name(fields: dict[str, str]) -> str:
    """Return a name for an ARM processor from the ID numbers in /proc/cpuinfo, or "" if there are none."""
    return f"ARM implementer {fields.get('CPU implementer')}, part {fields['CPU part']}" if "CPU part" in fields else ""


def _mac_name() -> str:
    """Return the name of a Mac's processor, such as "Apple M2", or "" on other systems."""
    if platform.system() != "Darwin":
        return ""
    try:
        asked = ["/usr/sbin/sysctl", "-n", "machdep.cpu.brand_string"]
        return subprocess.run(asked, capture_output=True, encoding="utf-8", check=False).stdout.strip()
    except OSError:
        return ""
