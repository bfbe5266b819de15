"""Several methods on one data set, each measured against the exact posterior."""

import functools
import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from bsjax.api.fitting import fit
from bsjax.api.result import Fit
from bsjax.data.lifetimes import Lifetimes, census
from bsjax.defaults import DEFAULT_METHODS, DEFAULT_SEED
from bsjax.errors import DataError, NoEstimateError
from bsjax.errors.arguments import as_list
from bsjax.families import Family
from bsjax.fitting.problem import Settings, lifetimes_of, losses_of, model_for
from bsjax.fitting.several_losses import status_of
from bsjax.losses import Loss, LossLike
from bsjax.methods import method_class
from bsjax.methods.base import BayesianMethod
from bsjax.methods.summary import blank_request
from bsjax.models.parts import part_model
from bsjax.models.regression.plans import StepsLike
from bsjax.priors import PriorLike, as_prior
from bsjax.quantities import QuantityLike
from bsjax.runtime.programs import own_settings
from bsjax.text.digits import rounded
from bsjax.text.escapes import printable
from bsjax.text.fit_text import (
    data_lines,
    model_lines,
    open_ends,
    shown_interval,
    temperature_lines,
)
from bsjax.text.formats.plain import PlainText
from bsjax.text.formats.registry import FORMATS
from bsjax.text.loss_table import loss_columns, loss_table
from bsjax.text.methods_table import methods_table, quantity_names
from bsjax.text.recorded import Recorded
from bsjax.text.tables import number, strict_json, text_table, warning_lines

if TYPE_CHECKING:
    import pandas as pd


def _signed(error: float | None) -> str:
    text = rounded(error, 4)
    return text if text.startswith("-") else f"+{text}"


class MethodComparison(Recorded):
    """What `compare_methods` found. Print it, or use one of its `to_` methods.

    Under `methods`, `to_dict` has each one's `status`, `seconds`, `warnings` and `estimates`.
    """

    def __init__(
        self, record: dict[str, Any], heading: list[str], notes: Iterable[str] = ()
    ) -> None:
        self._record, self._heading, self._notes = record, heading, list(notes)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each method and quantity. Several losses add columns, as in a `Fit`'s."""
        import pandas as pd

        columns = ["method", "quantity", "estimate", "se", "error", "status", "seconds"]
        rows = [
            {"method": method, "quantity": name, **outcome, **outcome["estimates"].get(name, {})}
            for method, outcome in self._record["methods"].items()
            for name in quantity_names(self._record)
        ]
        rows = [row | loss_columns(row) for row in rows]
        of_losses = dict.fromkeys(name for row in rows for name in loss_columns(row))
        return pd.DataFrame(rows, columns=[*columns, "lower", "upper", "interval", *of_losses])

    def to_markdown(self) -> str:
        """A paper's table: methods across, and each quantity's estimate and interval down."""
        return self._document("markdown")

    def to_latex(self) -> str:
        """The table of `to_markdown`, in a whole LaTeX document."""
        return self._document("latex")

    def _document(self, format: str) -> str:
        table = methods_table(self._record, self._heading[-1], self._notes)
        return FORMATS[format].paper("", [table])

    def _losses_text(self) -> str:
        if "losses" not in self._record:
            return ""
        entries: dict[tuple[str, ...], Any] = {
            (name, method): outcome["estimates"].get(name, {})
            for name in quantity_names(self._record)
            for method, outcome in self._record["methods"].items()
        }
        return PlainText().table(loss_table(["quantity", "method"], entries))

    def _text(self) -> str:
        methods = self._record["methods"]
        rows: list[list[str]] = []
        header = ["quantity", "method", "estimate", "se or sd"]
        if methods["quadrature"]["estimates"]:
            header.append("error in sds")
        for name in quantity_names(self._record):
            start = len(rows)
            for method, outcome in methods.items():
                if name in outcome["estimates"]:
                    entry = outcome["estimates"][name]
                    rows.append(
                        [
                            name if len(rows) == start else "",
                            method,
                            number(entry["estimate"]),
                            number(entry["se"], 4),
                            "" if method == "quadrature" else _signed(entry["error"]),
                        ][: len(header)]
                    )
        times = [
            [
                method,
                outcome["status"],
                number(outcome["seconds"] and 1e3 * outcome["seconds"], 3),
                number(outcome["first_seconds"], 2),
            ]
            for method, outcome in methods.items()
        ]
        blocks = [
            "\n".join(self._heading),
            text_table(header, rows, (0, 1)),
            self._losses_text(),
            text_table(["method", "status", "time (ms)", "with compiling (s)"], times, (0, 1)),
            "\n".join(warning_lines(self.warnings)),
        ]
        return "\n\n".join(filter(None, blocks))


def _timed(*arguments: Any, **settings: Any) -> tuple[Fit, dict[str, float]]:
    """Fit twice, to time the method with and without compiling."""
    seconds = []
    for _ in range(2):
        start = time.perf_counter()
        result = fit(*arguments, **settings)
        seconds.append(time.perf_counter() - start)
    return result, {"first_seconds": seconds[0], "seconds": seconds[1]}


def _against(result: Fit, exact: Fit | None) -> dict[str, Any]:
    """A method's entry in the record, with each error in posterior sds of the exact fit."""

    def entry(estimate: dict[str, Any], truth: dict[str, Any]) -> dict[str, Any]:
        known = None not in (estimate["estimate"], truth.get("estimate")) and truth["se"]
        error = (estimate["estimate"] - truth["estimate"]) / truth["se"] if known else math.nan
        kind, (lower, upper) = shown_interval(estimate, (), None)
        interval: dict[str, Any] = {"lower": lower, "upper": upper, "interval": kind or None}
        if open_sides := open_ends(estimate, kind, None):
            interval["open_ends"] = open_sides
        if "losses" in estimate:
            interval["losses"] = estimate["losses"]
        return {"estimate": estimate["estimate"], "se": estimate["se"], "error": error} | interval

    truths = {} if exact is None else exact.estimates
    estimates = {n: entry(estimate, truths.get(n, {})) for n, estimate in result.estimates.items()}
    return {"status": result.status, "warnings": result.warnings, "estimates": estimates}


def _under_losses(
    timed_fit: Callable[..., tuple[Fit, dict[str, float]]], losses: Sequence[Loss]
) -> tuple[Fit, dict[str, float]]:
    """The fit that is led by the first loss that the method accepts, with the rest after it."""
    refusals = []
    for first in range(max(len(losses), 1)):
        try:
            return timed_fit(loss=[*losses[first:], *losses[:first]])
        except DataError as error:
            refusals.append(error)
    raise refusals[0]


def _in_order(outcome: dict[str, Any], losses: Sequence[str]) -> dict[str, Any]:
    """A method's entry with the losses as given, so it has no estimate if it refused the first."""
    for entry in outcome["estimates"].values():
        if "losses" in entry and list(entry["losses"]) != losses:
            entry["losses"] = {loss: entry["losses"][loss] for loss in losses}
            entry |= {"estimate": None, "error": None}
    return outcome


def _without_estimate(error: DataError | NoEstimateError) -> dict[str, Any]:
    times = {"first_seconds": None, "seconds": None}
    return {"status": status_of(error), "warnings": [str(error)], "estimates": {}} | times


def _comparison(
    data: Lifetimes, fits: Iterable[Fit], outcomes: dict[str, Any], losses: list[str]
) -> MethodComparison:
    records = [result.to_dict() for result in fits]
    described = next((record for record in records if "prior" in record), records[0])
    record = {
        key: value
        for key, value in described.items()
        if key
        in ("family", "prior", "loss", "losses", "status", "read", "level", "search", "initial")
    }
    if "losses" in record:
        record |= {"loss": losses[0], "losses": losses}
    record["warnings"] = [
        f"{name}: {text}" for name in outcomes for text in outcomes[name]["warnings"]
    ]
    title = ", ".join(
        [record["family"], *(f"{k} {record[k]}" for k in ("prior", "loss") if k in record)]
    )
    # Without one method's own diagnostics, the lines after the title describe the model alone.
    model = {key: value for key, value in described.items() if not isinstance(value, float)}
    lines = model_lines(model)[1:]
    notes = [f"The data have {census(data)}."]
    if lines:
        notes.append(f"Model: {'; '.join(lines)}.")
    units = map(printable, temperature_lines(model))
    heading = [*data_lines(data), "", title, *units]
    return MethodComparison(strict_json(record | {"methods": outcomes}), heading, notes)


def compare_methods(
    data: Any,
    family: str | type[Family],
    methods: Iterable[str] = DEFAULT_METHODS,
    prior: PriorLike = "default",
    *,
    at: float | Iterable[float] = (),
    quantities: QuantityLike | Iterable[QuantityLike] = (),
    loss: LossLike | Sequence[LossLike] | None = None,
    seed: int = DEFAULT_SEED,
    covariates: str | Iterable[str] = (),
    fix: Mapping[str, float] | None = None,
    share: str | Iterable[str] = (),
    use: Mapping[str, float] | None = None,
    steps: StepsLike | None = None,
    level: float = 0.95,
    initial: Mapping[str, float] | None = None,
    regress: str | Iterable[str] = (),
    scheme: str | None = None,
    **reading: Any,
) -> MethodComparison:
    """Run each method, and give its error against quadrature in posterior standard deviations.

    Each method runs twice, so that its time is known with and without compiling. A method that
    gives no estimate, or cannot serve the model, keeps its place with the reason. If quadrature
    cannot serve it, as with more than three parameters, there are no errors.

    Args:
        methods: The names of the methods to run beside quadrature.
        data, family, prior, at, quantities, loss, seed, covariates, fix, share, use, steps, level:
            As in `fit`.
        initial: As in `fit`. Every method's search is then local.
        regress, scheme: As in `fit`.
        **reading: Any argument of `read`.

    Returns:
        A result to print, with `warnings`, `to_dict()`, `to_frame()`, `to_markdown()` and
        `to_latex()`.

    Raises:
        DataError: For bad input.
        NoEstimateError: When quadrature serves the model but gives no estimate, or no method does.
    """
    kinds = {kind.name: kind for kind in map(method_class, ["quadrature", *as_list(methods)])}
    ties: dict[str, Any] = {"covariates": as_list(covariates), "fix": fix, "share": as_list(share)}
    ties |= {"steps": steps, "initial": initial, "regress": as_list(regress)}
    data = lifetimes_of(data, Settings(family, **ties, scheme=scheme, reading=reading))
    lifetimes, model, _ = model_for(data, Settings(family, **ties))
    lifetimes = data
    # A mistake in these would otherwise pass for a model that no Bayesian method can serve.
    blank_request(level, None, None)
    losses = losses_of(loss)
    with own_settings():
        as_prior(prior, part_model(model))
    shared = {"at": as_list(at), "quantities": as_list(quantities), "seed": seed, "use": use} | ties
    fits: dict[str, Fit] = {}
    outcomes: dict[str, Any] = {}
    errors: list[Exception] = []
    for name, kind in kinds.items():
        timed_fit = functools.partial(_timed, lifetimes, family, name, level=level, **shared)
        try:
            if issubclass(kind, BayesianMethod):
                with_prior = functools.partial(timed_fit, prior=prior)
                fits[name], seconds = _under_losses(with_prior, list(losses.values()))
            else:
                fits[name], seconds = timed_fit()
            outcome = _against(fits[name], fits.get("quadrature"))
            outcomes[name] = _in_order(outcome, list(losses)) | seconds
        except (DataError, NoEstimateError) as error:
            if name == "quadrature" and isinstance(error, NoEstimateError):
                raise
            outcomes[name] = _without_estimate(error)
            errors.append(error)
    if not fits:  # Quadrature was not asked for, so another method's reason says more.
        raise errors[min(1, len(errors) - 1)]
    return _comparison(lifetimes, fits.values(), outcomes, list(losses))
