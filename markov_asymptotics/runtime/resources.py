"""How much more memory this program can take, and how long the user will wait."""

from __future__ import annotations

import contextlib
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from ..errors import InvalidModelError

GIGABYTES, SECONDS = "MARKOV_ASYMPTOTICS_GIGABYTES", "MARKOV_ASYMPTOTICS_SECONDS"

_IF_UNKNOWN = 2**32
# For each version of control groups: its folder, limit, usage, and the cached files that can be dropped.
_UNIFIED = "", "memory.max", "memory.current", "inactive_file"
_LEGACY = "memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"


def available_bytes(root: Path = Path("/")) -> int:
    """The least that the machine, a container and `ulimit -v` leave. `root` holds `proc` and `sys`."""
    least = min(_in_machine(root), *_in_control_groups(root), *_in_address_space(root), 2**62)
    return max(0, int(least))


def most_seconds(usual: float) -> float:
    """The limit on the time for one quantity, unless the user has set another."""
    return _setting(SECONDS) or usual


def _setting(name: str) -> float | None:
    if not (text := os.environ.get(name, "").strip()):
        return None
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not value > 0:
        raise InvalidModelError(
            f"The environment variable {name} must be a positive number, such as 600 or 0.5, "
            f"not {text!r:.80}. Correct it, or unset it."
        )
    return value


def _in_machine(root: Path) -> float:
    if gigabytes := _setting(GIGABYTES):
        return 1e9 * gigabytes
    if (kilobytes := _number(root / "proc/meminfo", "MemAvailable:")) is not None:
        return 1024 * kilobytes  # What psutil would read, without the time to import it.
    with contextlib.suppress(ImportError, OSError):
        import psutil

        return psutil.virtual_memory().available
    with contextlib.suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2
    return _IF_UNKNOWN


def _in_control_groups(root: Path) -> Iterator[int]:
    for controllers, group in re.findall(r"(?m)^\d+:([^:]*):/(.*)$", _text(root / "proc/self/cgroup")):
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, limit_file, usage_file, cache = _LEGACY if controllers else _UNIFIED
        for level in (PurePosixPath(group), *PurePosixPath(group).parents):
            folder = root / "sys/fs/cgroup" / mount / level
            if (limit := _number(folder / limit_file)) is not None:
                used = _number(folder / usage_file) or 0
                yield limit - used + (_number(folder / "memory.stat", cache) or 0)


def _in_address_space(root: Path) -> Iterator[int]:
    if (limit := _number(root / "proc/self/limits", "Max address space")) is not None:
        yield limit - 1024 * (_number(root / "proc/self/status", "VmSize:") or 0)


def _number(file: Path, label: str = "") -> int | None:
    """The number after the label that starts a line. None stands for "max" and "unlimited" too."""
    found = re.search(rf"(?m)^{label}[ \t]*(\d+)", _text(file))
    return int(found[1]) if found else None


def _text(file: Path) -> str:
    try:
        return file.read_text(errors="replace")
    except OSError:
        return ""
