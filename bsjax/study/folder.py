"""A study's folder: its manifest, its lock, and the checks that keep other studies out."""

import contextlib
import datetime
import json
import platform
from collections.abc import Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import jax

import bsjax
from bsjax.errors import DataError
from bsjax.families import FAMILIES
from bsjax.schemes import SCHEMES
from bsjax.study.design import Design
from bsjax.study.store import Store, replacing

FORMAT, VERSION = "bsjax-study", 1
PYTHON_OBJECT = "<python>"
"""The key that stands in a stored spec for something that only Python can give."""

_BUILT_IN: dict[Any, str] = {kind: name for name, kind in (FAMILIES | SCHEMES).items()}


def environment() -> dict[str, Any]:
    """The versions and devices of this process."""
    versions = {name: metadata.version(name) for name in ("jax", "jaxlib", "numpy")}
    return {
        "versions": {"bsjax": bsjax.__version__, "python": platform.python_version(), **versions},
        "devices": [device.device_kind for device in jax.local_devices()],
    }


def _as_data(value: Any) -> Any:
    if callable(value):
        built_in = _BUILT_IN.get(value) if isinstance(value, type) else None
        return built_in or {PYTHON_OBJECT: getattr(value, "__name__", type(value).__name__)}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _as_data(item) for key, item in value.items()}
    return list(map(_as_data, value)) if isinstance(value, list | tuple | range) else value


def _now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")


class Folder(NamedTuple):
    path: Path

    @property
    def store(self) -> Store:
        return Store(self.path / "chunks")

    @property
    def summary(self) -> Path:
        return self.path / "summary.csv"

    @property
    def replicates(self) -> Path:
        return self.path / "replicates.parquet"

    @property
    def _manifest(self) -> Path:
        return self.path / "manifest.json"

    def manifest(self) -> dict[str, Any]:
        """The manifest of a folder that must hold a study."""
        manifest = self._sound_manifest()
        if manifest is None:
            raise DataError(
                f"{self.path} has no readable manifest of a study. Give the folder that "
                "`bsjax study` wrote, or run the study again to repair it."
            )
        return manifest

    def check(self, design: Design) -> None:
        """Raise `DataError` unless this study can use the folder and nothing in it be lost."""
        if self.path.exists() and not self.path.is_dir():
            raise DataError(f"{self.path} is a file, not a folder.")
        manifest, stored = self._sound_manifest(), self.store.stored_keys()
        if manifest is None and not stored:
            for path in (self._manifest, self.summary, self.replicates, self.store.root):
                if path.exists() or path.is_symlink():
                    raise DataError(
                        f"{self.path} does not hold a study, and its {path.name} would be "
                        "overwritten. Choose another folder."
                    )
        # Keys cover all that results depend on, so this holds even if the manifest is torn.
        if stored - {design.key(cell, arm) for cell in design.cells for arm in cell.arms}:
            raise DataError(
                f"{self.path} holds a different study: {_difference(manifest, design)}. "
                "Choose another folder."
            )

    @contextlib.contextmanager
    def claimed(self, design: Design, machines: Mapping[str, Any]) -> Iterator[None]:
        """Hold the folder for one run, which the manifest records."""
        self.check(design)
        with self._locked():
            # Another run may have come and gone since the check that spared the folder a lock.
            self.check(design)
            run = {
                "started": _now(),
                "finished": None,
                "replicates": design.spec.replicates,
                "methods": sorted(design.methods) or None,
                **machines,
            }
            manifest = {
                "format": FORMAT,
                "version": VERSION,
                "seed": design.spec.seed,
                "precision": design.precision,
                "spec": _as_data(dict(design.spec)),
                "runs": [*(self._sound_manifest() or {}).get("runs", []), run],
            }
            self._write(manifest)
            yield
            run["finished"] = _now()
            self._write(manifest)

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        """The operating system holds the lock, and so frees it when a process is killed."""
        import filelock

        try:
            self.path.mkdir(parents=True, exist_ok=True)
            held = filelock.FileLock(self.path / ".bsjax.lock").acquire(blocking=False)
        except filelock.Timeout:
            raise DataError(f"{self.path} is in use by another run.") from None
        except OSError as error:
            raise DataError(f"cannot use the folder {self.path}: {error.strerror}.") from None
        with held:
            yield

    def _sound_manifest(self) -> dict[str, Any] | None:
        try:
            manifest = json.loads(self._manifest.read_bytes())
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError):
            return None
        if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
            return None
        if manifest.get("version") != VERSION:
            raise DataError(
                f"{self.path} is in version {manifest.get('version')} of the study format, and "
                f"this bsjax reads version {VERSION}. Upgrade bsjax."
            )
        parts = {"spec": dict, "runs": list, "precision": str}
        sound = all(isinstance(manifest.get(key), kind) for key, kind in parts.items())
        return manifest if sound else None

    def _write(self, manifest: dict[str, Any]) -> None:
        with replacing(self._manifest, sync=True) as file:
            file.write(json.dumps(manifest, indent=2).encode() + b"\n")


def _difference(manifest: dict[str, Any] | None, design: Design) -> str:
    if manifest is not None:
        old = manifest["spec"] | {"precision": manifest["precision"]}
        new = _as_data(dict(design.spec)) | {"precision": design.precision}
        for key in ("seed", "precision", "level", "at", "quantities"):
            if old.get(key) != new[key]:
                return f"it has {key} = {old.get(key)}, not {new[key]}"
    return "it has results for a cell or a method that this spec lacks, or whose code has changed"
