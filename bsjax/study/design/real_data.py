"""A spec's [[data]] tables: real lifetimes, the samples drawn from them, and the fits to make."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from bsjax import datasets
from bsjax.checks.rival_models import EVERY_FAMILY, distinct
from bsjax.data.lifetimes import Lifetimes
from bsjax.defaults import DEFAULT_RESAMPLES
from bsjax.errors import DataError, unknown
from bsjax.errors.arguments import as_list, whole_number
from bsjax.fitting.censoring import censored, sizes_from_data
from bsjax.fitting.problem import Settings, build_problem, lifetimes_of
from bsjax.models.composite import Lookup, Recipe, as_recipe
from bsjax.models.parts import part_model
from bsjax.numerics.tracing.user_code import is_users
from bsjax.quantities import standard_quantities
from bsjax.quantities.across_groups import of_one_part, of_several_parts
from bsjax.runtime.programs import own_settings
from bsjax.schemes import Scheme
from bsjax.schemes.keys import keys_of, scheme_text
from bsjax.schemes.text import read_scheme
from bsjax.study.design.data_methods import FitRequest, assigned_values, fit_requests
from bsjax.study.design.factors import as_levels, at, plain_value, refuse_repeat, take
from bsjax.study.design.scheme_tables import plain_scheme, scheme_class, scheme_grid
from bsjax.study.design.spec import Spec, family_lookup, with_settings

MAX_FITS = 10_000
MODEL_KEYS = ("covariates", "regress", "steps", "fix", "share", "initial")
_SPEC_KEYS = ("at", "quantities", "use", "contrast")
_KEYS = (
    *("file", "dataset", "label", "read", "scheme", "family", "rivals", "resamples", "censor"),
    *("method", *_SPEC_KEYS, *MODEL_KEYS),
)


class Sample(NamedTuple):
    """The data as they were read, or a censored sample that was drawn from them."""

    name: str
    data: Lifetimes
    scheme: dict[str, Any]
    """The settings under which it was drawn. Empty for the data as read."""


class DataSet(NamedTuple):
    label: str
    origin: str
    """A bundled data set's description and source, or the name of the file."""
    file: Path | None
    samples: tuple[Sample, ...]
    """The data as read come first."""
    settings: Settings
    """The model, with the level and the seed. Its method is `mle`."""
    parameters: tuple[str, ...]
    at: list[float]
    quantities: list[Any]
    requests: tuple[FitRequest, ...]
    rivals: tuple[Recipe, ...]
    resamples: int
    """For the rivals' p-values."""


def _source(table: Mapping[str, Any]) -> tuple[Any, str, str]:
    """What to read, the default label, and the data's origin in words."""
    if ("file" in table) == ("dataset" in table):
        raise DataError('give either file = "FILE" or dataset = "NAME".')
    if "dataset" in table:
        name = table["dataset"]
        return datasets.path(name), name, datasets.describe(name)
    if not isinstance(table["file"], str):
        return table["file"], "data", ""
    path = Path(table["file"])
    return path, path.stem, f"From the file {path.name}."


def _family(spec: Spec, table: Mapping[str, Any], lookup: Lookup) -> tuple[Recipe, dict[str, Any]]:
    """The family, and what comes with it if it is the truth's."""
    if "family" in table:
        if isinstance(table["family"], list):
            raise DataError("family is one family. List the others under rivals.")
        return as_recipe(table["family"], lookup), {}
    if not spec.truth:
        raise DataError("the key family is missing, and there is no [[truth]] to take it from.")
    truth = spec.truth[0]
    family = as_recipe(as_levels(plain_value("family", take(dict(truth), "family")))[0], lookup)
    # With numbers, `share` is a mixture's parameter.
    if isinstance(truth.get("share"), str):
        return family, {"share": [name.strip() for name in truth["share"].split(",")]}
    return family, {}


def _reading(table: Mapping[str, Any]) -> dict[str, Any]:
    given = table.get("read", {})
    if not isinstance(given, Mapping):
        raise DataError(f'read is a table such as {{time = "hours"}}, but is {given!r}.')
    return {str(flag).removeprefix("--").replace("-", "_"): x for flag, x in given.items()}


def _scheme_table(given: object) -> Mapping[str, Any]:
    """The table of a scheme that is given as a table, as text or as a built-in `Scheme`."""
    if isinstance(given, Mapping):
        return given
    if isinstance(given, Scheme) and not is_users(type(given)):
        given = scheme_text(*keys_of(given))
    if not isinstance(given, str):
        raise DataError(f'a scheme is a table such as {{kind = "type2", ...}}, not {given!r}.')
    kind, keys = read_scheme(given)
    return {"kind": kind.kind, **keys}


def _stated_scheme(given: object) -> str | None:
    """The test behind the data as text, which is the form that checks and completes them."""
    if given is None or isinstance(given, str):
        return given
    with at("scheme"):
        keys = dict(_scheme_table(given))
        return scheme_text(scheme_class(take(keys, "kind")), keys)


def _rivals(given: object, lookup: Lookup) -> Iterator[Recipe]:
    for rival in as_list(given):
        yield from distinct(rival)[0] if rival == EVERY_FAMILY else [as_recipe(rival, lookup)]


def _drawn_samples(data: Lifetimes, given: object, seed: int) -> Iterator[Sample]:
    seen: dict[str, str] = {}
    for table in map(_scheme_table, given if isinstance(given, list | tuple) else [given]):
        for settings in scheme_grid("censor", table).combinations():
            kind = scheme_class(take(settings, "kind"))
            name = f"{kind.kind}({', '.join(f'{key}={x}' for key, x in settings.items())})"
            refuse_repeat({"sample": name}, "censor", seen)
            own_seed = {"seed": settings.pop("seed")} if "seed" in settings else {}
            with at(name):
                sizes = sizes_from_data(kind, settings, data)
                level = plain_scheme({"kind": kind} | sizes | settings, "censor")
                drawn = censored(data, level.made, own_seed.get("seed", seed))
            yield Sample(name, drawn, level.factors | own_seed)


def _methods(spec: Spec, table: Mapping[str, Any]) -> tuple[list[Any], dict[str, Any]]:
    """The tables of methods, and the keywords of `fit_requests` that say whose they are."""
    if "method" not in table:
        whose = {"heading": "[[method]]", "are_for_simulation": bool(spec.scheme)}
        return spec.method or [{"kind": "mle"}], whose
    tables = table["method"] if isinstance(table["method"], list | tuple) else [table["method"]]
    if not all(isinstance(each, Mapping) for each in tables):
        raise DataError('give each method a table headed [[data.method]], with kind = "NAME".')
    return list(tables), {"heading": "[[data.method]]", "are_for_simulation": False}


def _data_set(spec: Spec, table: Mapping[str, Any], lookup: Lookup) -> DataSet:
    if misnamed := [key for key in table if key not in _KEYS]:
        raise unknown("key", misnamed[0], _KEYS)
    source, label, origin = _source(table)
    if not isinstance(label := table.get("label", label), str) or not label:
        raise DataError(f"a label is a text in quotes, but label is {label!r}.")
    family, ties = _family(spec, table, lookup)
    reading = _reading(table)
    # `read` takes these two as well, but only the model can put their columns to use.
    ties |= {key: reading.pop(key) for key in ("covariates", "regress") if key in reading}
    ties |= {key: table[key] for key in MODEL_KEYS if key in table}
    ties |= {key: assigned_values(ties[key]) for key in ("fix", "initial") if key in ties}
    how = Settings(family, **ties, scheme=_stated_scheme(table.get("scheme")), reading=reading)
    data = lifetimes_of(source, how)
    # The spec's own settings serve only data that they can apply to.
    applicable = {
        "use": spec.use if data.covariate_names or "steps" in ties else {},
        "contrast": spec.contrast and len(data.groups) == 2,
    }
    own = with_settings(spec, applicable | {key: table[key] for key in _SPEC_KEYS if key in table})
    settings = Settings(
        family, **ties, level=own.level, seed=own.seed, use=own.use or None, contrast=own.contrast
    )
    problem, times, quantities = build_problem(data, settings), own.at, own.quantities
    model = problem.model
    standard_quantities(part_model(model), times, of_one_part(quantities, model), problem.use)
    of_several_parts(quantities, model, problem.use)

    samples = [Sample("complete" if _is_complete(data) else "observed", data, {})]
    with at("censor"):
        samples += _drawn_samples(data, table.get("censor", []), spec.seed)
    with at("rivals"):
        rivals = tuple(_rivals(table.get("rivals", []), lookup))
    tables, whose = _methods(spec, table)
    requests = fit_requests(tables, settings, data, lookup, **whose)
    if (fits := len(samples) * len(requests)) > MAX_FITS:
        raise DataError(f"its samples and methods make {fits:,} fits. The limit is {MAX_FITS:,}.")
    return DataSet(
        label=label,
        origin=origin,
        file=source if isinstance(source, Path) else None,
        samples=tuple(samples),
        settings=settings,
        parameters=tuple(model.parameter_names),
        at=times,
        quantities=quantities,
        requests=requests,
        rivals=rivals,
        resamples=whole_number("resamples", table.get("resamples", DEFAULT_RESAMPLES), 19, 10**6),
    )


def _is_complete(data: Lifetimes) -> bool:
    return bool(data.exact.count.sum() == data.units) and not data.source.scheme


def data_sets(spec: Spec) -> tuple[DataSet, ...]:
    """Each [[data]] table, with its data read and its samples drawn."""
    sets: list[DataSet] = []
    for i, table in enumerate(spec.data, start=1):
        with at(f"[[data]] {i}"), own_settings():
            sets.append(_data_set(spec, table, family_lookup(spec)))
            if sets[-1].label in [earlier.label for earlier in sets[:-1]]:
                raise DataError(
                    f"an earlier one is called {sets[-1].label} too. Give each a label."
                )
    return tuple(sets)
