"""Reading a spec and checking its form. `design` checks what its tables mean."""

import tomllib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pydantic
from pydantic import Field

from bsjax.errors import DataError, unknown

MAX_CELLS = 100_000
MAX_ARMS = 10**6
MAX_REPLICATES = 10**9
_MAX_BYTES = 2**24
_MAX_FAULTS = 5
_PAPERS = Path(__file__).parent / "papers"

SpecLike = str | PathLike[str] | Mapping[str, Any]


def _listed(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    return list(value) if isinstance(value, list | tuple | range) else [value]


_OneOrMore = pydantic.BeforeValidator(_listed)
_Tables = Annotated[list[dict[str, Any]], _OneOrMore, Field(min_length=1)]


class Spec(pydantic.BaseModel, extra="forbid", strict=True, frozen=True):
    version: Annotated[int, Field(ge=1, le=1)] = 1
    title: str = ""
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    replicates: Annotated[int, Field(ge=1, le=MAX_REPLICATES)] = 1000
    level: Annotated[float, Field(gt=0, lt=1)] = 0.95
    at: Annotated[list[Annotated[float, Field(gt=0, allow_inf_nan=False)]], _OneOrMore] = []
    quantities: Annotated[list[Any], _OneOrMore] = []
    truth: _Tables
    scheme: _Tables
    method: _Tables
    skip: Annotated[list[dict[str, Any]], _OneOrMore] = []


def papers() -> dict[str, Path]:
    """The specs that ship with the package, by name."""
    return {path.stem: path for path in sorted(_PAPERS.glob("*.toml"))}


def _locate(source: Any) -> Path:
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


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise DataError(f"cannot read the spec {path}: {error.strerror}.") from None
    if len(content) > _MAX_BYTES:
        raise DataError(f"{path} is too large to be a spec.")
    try:
        return tomllib.loads(content.decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path} is not valid TOML: {error}.") from None


def _fault(detail: Mapping[str, Any]) -> str:
    key = detail["loc"][0]
    if detail["type"] == "extra_forbidden":
        return str(unknown("key", key, Spec.model_fields))
    if detail["type"] in ("missing", "too_short"):
        return f"{key}: there is no [[{key}]] table."
    return f"{key}: {detail['msg'].replace('Input', 'the value')}, but is {detail['input']!r}."


def read_spec(source: SpecLike, replicates: int | None = None) -> Spec:
    """The spec in a file or a mapping, or of a paper, with `replicates` in place of its own."""
    content = dict(source) if isinstance(source, Mapping) else _read_toml(_locate(source))
    if replicates is not None:
        content["replicates"] = replicates
    content = {key: v.item() if isinstance(v, np.generic) else v for key, v in content.items()}
    try:
        return Spec.model_validate(content)
    except pydantic.ValidationError as error:
        where = "" if isinstance(source, Mapping) else f"{source}: "
        raise DataError(where + " ".join(map(_fault, error.errors()[:_MAX_FAULTS]))) from None
