"""Whether bsjax's compiler can be used on this machine.

Machine code that is wrong for a platform can end the process, which no `except` would catch. So
anywhere but on Linux with x86, a child process tries the compiler first. Its verdict is kept on
disk until bsjax, a library or the machine changes.
"""

import contextlib
import hashlib
import importlib.util
import os
import platform
import subprocess
import sys
from importlib import metadata
from pathlib import Path

from bsjax.compiler import machine
from bsjax.compiler.trial import PASSED
from bsjax.runtime import cache_folder

_SYSTEM: str = sys.platform
_LONGEST_TRIAL_SECONDS = 300
_LIBRARIES = ("llvmlite", "jax", "jaxlib")
_TRIAL = "bsjax.compiler.trial"


def _needs_trial() -> bool:
    return (_SYSTEM, machine.architecture()) != ("linux", "x86")


def _verdict_file() -> Path | None:
    """The file for the trial's verdict, named by a digest of all that could change it."""
    if (folder := cache_folder.folder()) is None:
        return None
    sources = sorted(Path(machine.__file__).parent.glob("*.py"))
    description = (
        [path.read_bytes() for path in sources],
        [metadata.version(name) for name in _LIBRARIES],
        (sys.version, sys.executable, platform.node(), platform.machine(), platform.release()),
    )
    digest = hashlib.sha256(repr(description).encode()).hexdigest()
    return folder / f"{cache_folder.PREFIX}trial-{digest}"


def _try_in_child() -> str:
    """`PASSED`, or how the trial failed."""
    # The child must find the same packages as this process, and must leave any GPU alone.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "JAX_PLATFORMS": "cpu"}
    done = subprocess.run(
        [sys.executable, "-P", "-m", _TRIAL],
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=_LONGEST_TRIAL_SECONDS,
    )
    if done.returncode == 0 and PASSED in done.stdout:
        return PASSED
    return f"bsjax's compiler failed its trial here (python -m {_TRIAL}, status {done.returncode})"


def _verdict() -> str:
    path = _verdict_file()
    if path is not None:
        with contextlib.suppress(OSError, UnicodeError):
            # A file that was cut short lacks its last newline.
            if (kept := path.read_text()).endswith("\n"):
                return kept.strip()
    try:
        verdict = _try_in_child()
    except (OSError, subprocess.TimeoutExpired) as error:
        # This may be the fault of a busy machine, so the next process tries again.
        return f"the trial of bsjax's compiler could not be run ({type(error).__name__})"
    if path is not None:
        with contextlib.suppress(OSError):
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            path.write_text(f"{verdict}\n")
    return verdict


def obstacle(requested: bool) -> str | None:
    """Why the compiler cannot be used here, or `None` if it can.

    Args:
        requested: Whether the user has asked for it by name.
    """
    if _SYSTEM not in ("linux", "darwin") and not requested:
        return "on this system bsjax's compiler is tried only if BSJAX_COMPILER is bsjax"
    if _needs_trial() and importlib.util.find_spec("llvmlite") is None:
        return "llvmlite is not installed"
    if not machine.is_supported():
        return "bsjax's compiler does not serve this processor"
    if not _needs_trial():
        return None
    if getattr(sys, "frozen", False) or not sys.executable:
        return "there is no Python with which to try bsjax's compiler"
    verdict = _verdict()
    return None if verdict == PASSED else verdict
