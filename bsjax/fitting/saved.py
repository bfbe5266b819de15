"""The saved-fit format: JSON with the data, the settings and the results.

A fit is a pure function of the first two, so a loaded one can solve itself again. Nothing of a
method's inner state is stored, and so no change to a method can make a file unreadable.
"""

import json
import os
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from bsjax.data import labels, time_zero
from bsjax.data.bookkeeping import Sampling
from bsjax.data.lifetimes import (
    Lifetimes,
    candidate_sets,
    factor_levels,
    has_components,
    positions,
    row_blocks,
    to_columns,
    with_positions,
)
from bsjax.data.sampling import sampling_of, with_sampling
from bsjax.data.source import Source
from bsjax.errors import DataError
from bsjax.families import Family
from bsjax.families.law import Law
from bsjax.fitting.problem import LossesLike, Problem, Settings, build_problem, losses_of
from bsjax.io.family_files import from_tables, tables_of
from bsjax.losses import UserLoss
from bsjax.models.base import Model
from bsjax.models.composite import as_recipe, with_own
from bsjax.numerics.tracing.pytree import static
from bsjax.numerics.tracing.user_code import is_users
from bsjax.priors import PriorLike
from bsjax.priors.base import Prior
from bsjax.schemes import Scheme
from bsjax.text.tables import strict_json

FORMAT, VERSION = "bsjax-fit", 5
"""Version 2 adds `formulas`, the settings `fix`, `share`, `bound` and `steps`, and the data's
weights, limits, causes and factors. Version 3 adds the setting `initial`. Version 4 adds
`regress`, steps by group, sets of candidate causes, a mixture's components,
and the place of each row in the user's input. Version 5 lets `loss` be a list. A fit with at
most one loss is still written as version 4, which earlier releases open."""


def _data_record(data: Lifetimes) -> dict[str, Any]:
    columns = to_columns(data)
    covariates = {name: columns.pop(name) for name in data.covariate_names}
    source = data.source._asdict()
    names = {"groups": data.groups, "causes": data.causes, "levels": factor_levels(data)}
    if separator := candidate_sets(data).separator:
        columns["candidates"] = separator  # type: ignore[assignment]
    if has_components(data):
        columns["component"] = columns.pop("cause")
    counts = np.concatenate([rows.count for rows in row_blocks(data)])
    rows = {
        "positions": np.asarray(positions(data))[counts > 0],
        "sampling": sampling_of(data).name,
    }
    return {"columns": columns, "covariates": covariates, **names, "source": source, **rows}


def _data(record: dict[str, Any]) -> Lifetimes:
    columns = dict(record["columns"])
    lower, upper = columns.pop("lower"), [np.inf if u is None else u for u in columns.pop("upper")]
    if "truncated_at" in columns:
        columns["truncated_at"] = [np.inf if x is None else x for x in columns["truncated_at"]]
    covariates = dict(record["covariates"])
    for name, levels in record.get("levels", {}).items():
        covariates[name] = labels.ordered(name, covariates[name], len(lower), levels)
    orders = {"groups": record["groups"] or None, "causes": record.get("causes") or None}
    with time_zero.expecting(failures=True):
        data = Lifetimes.from_intervals(lower, upper, covariates=covariates, **orders, **columns)
    if "positions" in record:
        data = with_positions(data, np.array(record["positions"], np.int32)[positions(data)])
    data = with_sampling(data, Sampling[record.get("sampling", "INDEPENDENT")])
    return data._replace(source=Source.from_saved(record["source"]))


def write(path: str | PathLike[str], problem: Problem, record: dict[str, Any]) -> None:
    if callable(problem.settings.method):
        raise DataError(
            "a fit by your own estimator cannot be saved, since a file holds no code. Write "
            "fit.to_dict() as JSON instead."
        )
    families, settings = problem.model.outline.families, problem.settings
    prior = getattr(problem.method, "prior", "default")
    given = {
        "family": any(map(is_users, families)),
        "prior": isinstance(prior, Prior) and prior.is_users,
        "scheme": isinstance(settings.scheme, Scheme) and problem.method.replays_test,
        "loss": any(isinstance(x, UserLoss) for x in losses_of(settings.loss).values()),
    }
    content = {
        "format": FORMAT,
        "version": VERSION if "losses" in record else 4,
        "bsjax": version("bsjax"),
        "own": [name for name, is_own in given.items() if is_own],
        "settings": {
            "family": problem.model.name,
            "method": problem.method.name,
            "prior": str(prior),
            "loss": record.get("losses", record.get("loss")),
            "covariates": [f"{name}:{how}" for name, how in record.get("covariates", {}).items()],
            "level": record["level"],
            "intervals": problem.intervals,
            "use": problem.use,
            "contrast": bool(settings.contrast),
            "options": dict(settings.options),
            "fix": record.get("fixed"),
            "share": record.get("shared", []),
            "seed": settings.seed,
            "bound": settings.bound,
            "steps": record.get("steps"),
            "initial": record.get("initial"),
            "regress": record.get("regress", []),
        },
        "formulas": tables_of(families),
        "data": _data_record(problem.given_data),
        "result": record,
    }
    write_whole(path, json.dumps(strict_json(content), allow_nan=False) + "\n")


def write_whole(path: str | PathLike[str], text: str) -> None:
    """Write a file so that a failure leaves any earlier one as it was."""
    path = Path(path)
    partial = path.parent / f".{path.name}.{os.getpid()}.partial"
    try:
        partial.write_text(text, encoding="utf-8")
        partial.replace(path)
    except OSError as error:
        if partial.exists():
            partial.unlink()
        raise DataError(f"cannot write {path}: {error.strerror}.") from None


def is_saved_fit(path: str) -> bool:
    try:
        # Opening a pipe to look at it would use it up.
        if not Path(path).is_file():
            return False
        with Path(path).open("rb") as file:
            return FORMAT.encode() in file.read(64)
    except OSError:
        return False


def _missing(path: Path, what: str, name: str) -> DataError:
    named = f"{what}, {name}" if name else what
    return DataError(
        f"{path} was fitted with your own {named}, and a file holds no "
        f"code. Pass it again: bsjax.load(path, {what}=...)."
    )


class _AbsentPrior(Prior):
    """A stand-in for a user's prior that was not passed to `load`. It raises when evaluated."""

    name: str = static()
    message: str = static()

    def log_density(self, model: Model, law: Law) -> NoReturn:
        raise DataError(self.message)

    @property
    def is_users(self) -> bool:
        return True

    def __str__(self) -> str:
        return self.name


def _absent_prior(path: Path, name: str) -> Prior:
    """The stored results can be read without the prior. Only new ones need it."""

    return _AbsentPrior(name, str(_missing(path, "prior", name)))


def read(
    path: Path,
    family: type[Family] | None,
    prior: PriorLike | None,
    scheme: Scheme | None,
    loss: LossesLike = None,
) -> tuple[Problem, dict[str, Any]]:
    """The problem and the stored results of a saved fit. The arguments supply the user's code."""
    try:
        content = json.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise DataError(f"cannot read {path}: {error.strerror}.") from None
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise DataError(f"{path} is not a saved fit, or is damaged. Fit.save and --save write one.")
    if content.get("version") not in range(1, VERSION + 1):
        raise DataError(
            f"{path} has format version {content.get('version')!r}, and this bsjax reads "
            f"up to {VERSION}. Upgrade bsjax."
        )
    try:
        settings, users_code, result = (
            dict(content["settings"]),
            content["own"],
            dict(content["result"]),
        )
        stored = settings.get("loss")
        if isinstance(stored, list) and "loss" in users_code and list(losses_of(loss)) != stored:
            raise DataError(
                f"{path} was fitted with the losses {', '.join(stored)}, and a file holds no code. "
                "Pass them all again, in that order: bsjax.load(path, loss=[...])."
            )
        passed = {"family": family, "prior": prior, "scheme": scheme, "loss": loss}
        for what, value in passed.items():
            if value is not None and what not in users_code:
                raise DataError(
                    f"{path} holds its {what}. To use another, call bsjax.fit(fit.data, ...)."
                )
            if value is None and what in users_code and what != "prior":
                raise _missing(path, what, settings.get(what, ""))
        if family is not None and family.name != settings["family"]:
            raise DataError(
                f"{path} was fitted with the family {settings['family']}, not {family.name}."
            )
        settings["family"] = family or as_recipe(
            settings["family"], with_own(from_tables(content.get("formulas", {})))
        )
        settings["loss"] = loss or stored
        if "prior" in users_code:
            settings["prior"] = prior or _absent_prior(path, settings["prior"])
        if not {"status", "warnings", "estimates", "level"} <= result.keys():
            raise KeyError("result")
        data = _data(content["data"])
        return build_problem(data, Settings(scheme=scheme, **settings), is_saved=True), result
    except DataError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise DataError(f"{path} is damaged: {type(error).__name__} {error}.") from None
