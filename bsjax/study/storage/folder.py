"""A study's folder: its manifest, its lock, and the checks that keep other studies out.

The results are in `chunks`, under one key for each arm of each cell (`Design.key`). summary.csv and
replicates.parquet are rebuilt from them, and manifest.json records the spec and each run.

A spec may use a folder only if it accounts for every stored key. So a study can gain cells, methods
or replicates (see `plan`), but a changed seed or a dropped method is refused. The exception is a
key that an upgrade may have changed. The manifest lists it as set aside, and `adoption` tries to
reuse its results.
"""

import collections
import contextlib
import datetime
import errno
import json
import platform
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax

import bsjax
from bsjax.errors import DataError
from bsjax.families import FAMILIES
from bsjax.runtime.loaded_code import library_versions
from bsjax.schemes import SCHEMES
from bsjax.study.design.cells import Design
from bsjax.study.storage.analysis import AnalysisFiles
from bsjax.study.storage.store import Store, replacing

FORMAT, VERSION = "bsjax-study", 1
PYTHON_OBJECT = "<python>"
"""The key that stands in a stored spec for something that only Python can give."""

LEASE_SECONDS = 10.0
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)

_BUILT_IN: dict[type, str] = {kind: name for name, kind in (FAMILIES | SCHEMES).items()}


def environment() -> dict[str, Any]:
    """The versions and devices of this process."""
    versions = library_versions()
    return {
        "versions": {"bsjax": bsjax.__version__, "python": platform.python_version(), **versions},
        "devices": [device.device_kind for device in jax.local_devices()],
    }


def _as_data(value: Any) -> Any:
    """A value in JSON's types. A user's function or class is recorded by its name alone."""
    if callable(value):
        built_in = _BUILT_IN.get(value) if isinstance(value, type) else None
        return built_in or _python_object(value)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _as_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return list(map(_as_data, value))
    return value if isinstance(value, str | int | float | None) else _python_object(value)


def _python_object(value: object) -> dict[str, str]:
    return {PYTHON_OBJECT: getattr(value, "__name__", type(value).__name__)}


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
    def analysis(self) -> AnalysisFiles:
        return AnalysisFiles(self.path)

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

    def _unclaimed(self, design: Design) -> set[str]:
        """The keys of stored results that are none of this study's, and have not been set aside."""
        aside = (self._sound_manifest() or {}).get("set_aside", [])
        keys = {design.key(cell, arm) for cell in design.cells for arm in cell.arms}
        return self.store.stored_keys() - keys - set(aside)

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
        if design.data and (foreign := self.analysis.foreign()):
            raise DataError(
                f"{foreign} is not from an analysis by bsjax, and would be overwritten. Choose "
                "another folder."
            )
        for file in filter(None, (data_set.file for data_set in design.data)):
            if file.resolve().parent == self.analysis.samples.resolve():
                raise DataError(f"{file} would be overwritten. Copy it out of the study's folder.")
        if not design.data and (manifest or {}).get("spec", {}).get("data"):
            raise DataError(
                f"{self.path} holds a different study: it has an analysis of real data, and this "
                "spec has no [[data]]. Choose another folder."
            )
        # Keys cover all that results depend on, so this holds even if the manifest is torn.
        unclaimed = self._unclaimed(design)
        if unclaimed and not _renamed_by_upgrade(manifest, design, unclaimed, stored):
            raise DataError(
                f"{self.path} holds a different study: {_difference(manifest, design)}. "
                "Choose another folder."
            )

    @contextlib.contextmanager
    def claimed(
        self, design: Design, machines: Mapping[str, Any]
    ) -> Iterator[tuple[dict[str, Any], set[str]]]:
        """Lock the folder for one run. Yields the run's record, and the keys newly set aside."""
        self.check(design)
        with self._locked():
            # The first check keeps a lock file out of a folder that is refused. Another run may
            # have changed the folder since then.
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
            unclaimed = self._unclaimed(design)
            if aside := {*(self._sound_manifest() or {}).get("set_aside", []), *unclaimed}:
                manifest["set_aside"] = sorted(aside)
            self._write(manifest)
            yield run, unclaimed
            run["finished"] = _now()
            self._write(manifest)

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        """Hold the folder's lock, which the operating system frees if the process is killed.

        A file system without such locks gets a lease, which lapses unless its holder renews it.
        """
        import filelock

        held: contextlib.AbstractContextManager[object]
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            try:
                lock = filelock.FileLock(self.path / ".bsjax.lock", fallback_to_soft=False)
                held = lock.acquire(blocking=False)
            except OSError as error:
                if error.errno not in _NO_LOCKS:
                    raise
                lease = filelock.SoftFileLease(
                    self.path / ".bsjax.lease", lease_duration=LEASE_SECONDS
                )
                held = lease.acquire(timeout=1.5 * LEASE_SECONDS)
        except filelock.Timeout:
            raise DataError(f"{self.path} is in use by another run.") from None
        except OSError as error:
            raise DataError(f"cannot use the folder {self.path}: {error.strerror}.") from None
        with held:
            yield

    def _sound_manifest(self) -> dict[str, Any] | None:
        """The manifest, or `None` if it is missing or damaged."""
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


def _renamed_by_upgrade(
    manifest: dict[str, Any] | None, design: Design, unclaimed: set[str], stored: set[str]
) -> bool:
    """Whether an upgrade of bsjax or JAX could explain the unclaimed keys.

    The versions must differ from the last run's, and the settings must not. Each cell must also
    have at least as many arms with user's code and no results as it has unclaimed keys.
    """
    if not manifest or not manifest["runs"] or _changed_setting(manifest, design):
        return False
    if manifest["runs"][-1].get("versions") == environment()["versions"]:
        return False
    lacking = collections.Counter(
        cell.identity
        for cell in design.cells
        for arm in cell.arms
        if (cell.has_own_code or arm.has_own_code) and design.key(cell, arm) not in stored
    )
    return collections.Counter(key.partition("-")[0] for key in unclaimed) <= lacking


def _changed_setting(manifest: dict[str, Any], design: Design) -> str | None:
    old = manifest["spec"] | {"precision": manifest["precision"]}
    new = _as_data(dict(design.spec)) | {"precision": design.precision}
    for key in ("seed", "precision", "level", "at", "quantities"):
        if old.get(key) != new[key]:
            return f"it has {key} = {old.get(key)}, not {new[key]}"
    for name, table in old.get("family", {}).items():
        if new["family"].get(name, table) != table:
            return f"its family {name} has other formulas"
    return None


def _difference(manifest: dict[str, Any] | None, design: Design) -> str:
    if manifest is not None and (changed := _changed_setting(manifest, design)):
        return changed
    return "it has results for a cell or a method that this spec lacks, or whose code has changed"
