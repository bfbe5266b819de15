"""Reading a spec and checking its form. `cells` checks what its tables mean."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pydantic
from pydantic import Field

from bsjax.errors import DataError, listed, unknown
from bsjax.families import as_family
from bsjax.families.base import Family
from bsjax.io.family_files import from_tables, read_toml, tables_of
from bsjax.models.composite import Composite, Lookup, families_in, with_own
from bsjax.numerics.tracing.user_code import is_users
from bsjax.study.design.unit_covariates import with_file_text

MAX_CELLS = 100_000
MAX_ARMS = 10**6
MAX_REPLICATES = 10**9
_MAX_FAULTS = 5
_PAPERS = Path(__file__).parent.parent / "papers"

SpecLike = str | PathLike[str] | Mapping[str, Any]


def _listed(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    return list(value) if isinstance(value, list | tuple | range) else [value]


_OneOrMore = pydantic.BeforeValidator(_listed)
_Tables = Annotated[list[dict[str, Any]], _OneOrMore]


class Spec(pydantic.BaseModel, extra="forbid", strict=True, frozen=True):
    version: Annotated[int, Field(ge=1, le=1)] = 1
    title: str = ""
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    replicates: Annotated[int, Field(ge=1, le=MAX_REPLICATES)] = 1000
    level: Annotated[float, Field(gt=0, lt=1)] = 0.95
    at: Annotated[list[Annotated[float, Field(gt=0, allow_inf_nan=False)]], _OneOrMore] = []
    quantities: Annotated[list[Any], _OneOrMore] = []
    use: dict[str, Any] = {}
    contrast: bool = False
    family: dict[str, dict[str, Any]] = {}
    truth: _Tables = []
    scheme: _Tables = []
    method: _Tables = []
    test: _Tables = []
    law: _Tables = []
    skip: _Tables = []
    data: _Tables = []


def papers() -> dict[str, Path]:
    """The specs that ship with the package, by name."""
    return {path.stem: path for path in sorted(_PAPERS.glob("*.toml"))}


def _locate(source: object) -> Path:
    if not isinstance(source, str | PathLike):
        raise DataError(f"a spec is a file, a name or a mapping, not {type(source).__name__}.")
    path, shipped = Path(source), papers()
    if path.is_file():
        return path
    if source in shipped:
        return shipped[str(source)]
    if not path.exists() and path.stem == source:
        raise DataError(f"there is no file {path}: {unknown('published study', source, shipped)}")
    return path


def _fault(detail: Mapping[str, Any]) -> str:
    key = detail["loc"][0]
    if key == "family":
        return "family: give each formula a table, headed [family.NAME], and name it in [[truth]]."
    if detail["type"] == "extra_forbidden":
        return str(unknown("key", key, Spec.model_fields))
    return f"{key}: {detail['msg'].replace('Input', 'the value')}, but is {detail['input']!r}."


def with_settings(spec: Spec, settings: Mapping[str, Any]) -> Spec:
    """The spec with these values for some of its keys, checked as its own are."""
    try:
        return Spec.model_validate(dict(spec) | dict(settings))
    except pydantic.ValidationError as error:
        raise DataError(" ".join(map(_fault, error.errors()[:_MAX_FAULTS]))) from None


def read_spec(source: SpecLike, replicates: int | None = None) -> Spec:
    """The spec in a file or a mapping, or of a paper, with `replicates` in place of its own."""
    if isinstance(source, Mapping):
        content, folder = dict(source), Path()
    else:
        path = _locate(source)
        content, folder = read_toml(path, "spec"), path.parent
    if replicates is not None:
        content["replicates"] = replicates
    content = {key: v.item() if isinstance(v, np.generic) else v for key, v in content.items()}
    where = "" if isinstance(source, Mapping) else f"{source}: "
    try:
        spec = Spec.model_validate(content)
    except pydantic.ValidationError as error:
        raise DataError(where + " ".join(map(_fault, error.errors()[:_MAX_FAULTS]))) from None
    # Only real data can do without a simulation.
    simulates = spec.scheme or spec.test or not spec.data
    if simulates and (missing := [key for key in ("truth", "scheme") if not getattr(spec, key)]):
        raise DataError(where + " ".join(f"{key}: there is no [[{key}]] table." for key in missing))
    return _with_formulas_as_tables(_with_files(spec, folder))


def _with_files(spec: Spec, folder: Path) -> Spec:
    """Put the text of any file of covariates into the spec, so that a folder can store it.

    A file of real data gets its path from the spec's folder. It is read only to run the study.
    """
    data = [
        table | {"file": str(folder / table["file"])}
        if isinstance(table.get("file"), str | PathLike)
        else table
        for table in spec.data
    ]
    schemes = [
        table | {"covariates": with_file_text(table["covariates"], folder)}
        if "covariates" in table
        else table
        for table in spec.scheme
    ]
    return spec.model_copy(update={"scheme": schemes, "data": data})


def _with_formulas_as_tables(spec: Spec) -> Spec:
    """Turn formula families given as classes into tables, so that a folder can store them."""
    families = list(from_tables(spec.family).values())

    def by_name(given: object) -> object:
        if isinstance(given, list | tuple):
            return list(map(by_name, given))
        if not isinstance(given, Composite) and not (
            isinstance(given, type) and issubclass(given, Family)
        ):
            return given
        parts = families_in(given)
        families.extend(parts)
        return given if any(map(is_users, parts)) else given.name

    tables = {
        name: [
            t | {"family": by_name(t["family"])} if "family" in t else t
            for t in getattr(spec, name)
        ]
        for name in ("truth", "method", "test", "law", "data")
    }
    return spec.model_copy(update=tables | {"family": tables_of(families)})


def family_lookup(spec: Spec) -> Lookup:
    """A lookup of families by name, in which the spec's own come before the built-in ones."""

    def built_in(name: Any) -> type[Family]:
        if isinstance(name, str) and ".toml" in name.lower():
            raise DataError(f"a spec holds its own formulas: copy the table from {name} into it.")
        try:
            return as_family(name)
        except DataError as error:
            hint = f" This spec also has {listed(list(spec.family))}." if spec.family else ""
            raise DataError(f"{error}{hint}") from None

    return with_own(from_tables(spec.family), built_in)
