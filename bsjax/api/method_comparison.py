"""Several methods on one data set, each measured against the exact posterior."""

import math
import time
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from bsjax.api.fitting import DEFAULT_SEED, fit
from bsjax.api.result import Fit
from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import NoEstimateError
from bsjax.errors.arguments import as_list
from bsjax.families import Family
from bsjax.fitting.problem import Settings, model_for
from bsjax.methods import method_class
from bsjax.methods.base import BayesianMethod
from bsjax.priors import PriorLike
from bsjax.quantities import QuantityLike
from bsjax.text.fit_text import data_lines
from bsjax.text.recorded import Recorded
from bsjax.text.tables import number, strict_json, text_table, warning_lines

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_METHODS = ("mle", "lindley", "tierney-kadane", "importance", "metropolis")


class MethodComparison(Recorded):
    """What `compare_methods` found. Print it, or use `to_dict` and `to_frame`.

    Under `methods`, `to_dict` has each one's `status`, `seconds`, `warnings` and `estimates`.
    """

    def __init__(self, record: dict[str, Any], heading: list[str]) -> None:
        self._record, self._heading = record, heading

    def to_frame(self) -> "pd.DataFrame":
        """One row for each method and quantity."""
        import pandas as pd

        missing = {"estimate": None, "se": None, "error": None}
        return pd.DataFrame(
            {"method": method, "quantity": name, **found["estimates"].get(name, missing)}
            | {key: found[key] for key in ("status", "seconds")}
            for method, found in self._record["methods"].items()
            for name in self._record["methods"]["quadrature"]["estimates"]
        )

    def _text(self) -> str:
        methods, rows = self._record["methods"], []
        for name in methods["quadrature"]["estimates"]:
            for method, found in methods.items():
                if name in found["estimates"]:
                    entry = found["estimates"][name]
                    error = "-" if entry["error"] is None else f"{entry['error']:+.4f}"
                    first = method == "quadrature"
                    rows.append(
                        [
                            name * first,
                            method,
                            number(entry["estimate"]),
                            number(entry["se"], 4),
                            "" if first else error,
                        ]
                    )
        times = [
            [
                method,
                found["status"],
                number(found["seconds"] and 1e3 * found["seconds"], 3),
                number(found["first_seconds"], 2),
            ]
            for method, found in methods.items()
        ]
        blocks = [
            "\n".join(self._heading),
            text_table(
                ["quantity", "method", "estimate", "se or sd", "error in sds"], rows, (0, 1)
            ),
            text_table(["method", "status", "time (ms)", "with compiling (s)"], times, (0, 1)),
            "\n".join(warning_lines(self.warnings)),
        ]
        return "\n\n".join(filter(None, blocks))


def _timed(*arguments: Any, **settings: Any) -> tuple[Fit, dict[str, float]]:
    seconds = []
    for _ in range(2):
        start = time.perf_counter()
        result = fit(*arguments, **settings)
        seconds.append(time.perf_counter() - start)
    return result, {"first_seconds": seconds[0], "seconds": seconds[1]}


def _against(result: Fit, exact: Fit) -> dict[str, Any]:
    def entry(found: dict[str, Any], truth: dict[str, Any]) -> dict[str, Any]:
        known = None not in (found["estimate"], truth["estimate"]) and truth["se"]
        error = (found["estimate"] - truth["estimate"]) / truth["se"] if known else math.nan
        return {"estimate": found["estimate"], "se": found["se"], "error": error}

    truths = exact.estimates
    estimates = {name: entry(found, truths[name]) for name, found in result.estimates.items()}
    return {"status": result.status, "warnings": result.warnings, "estimates": estimates}


def compare_methods(
    data: Any,
    family: str | type[Family],
    methods: Iterable[str] = DEFAULT_METHODS,
    prior: PriorLike = "default",
    *,
    at: float | Iterable[float] = (),
    quantities: QuantityLike | Iterable[QuantityLike] = (),
    loss: str | None = None,
    seed: int = DEFAULT_SEED,
    covariates: str | Iterable[str] = (),
    fix: Mapping[str, float] | None = None,
    share: str | Iterable[str] = (),
    steps: str | Mapping[float, float] | None = None,
    use: Mapping[str, float] | None = None,
) -> MethodComparison:
    """Run each method, and give its error against quadrature in posterior standard deviations.

    Each method runs twice, so that its time is known with and without compiling. A method that
    gives no estimate keeps its place, with the reason.

    Args:
        methods: The names of the methods to run beside quadrature.
        data, family, prior, at, quantities, loss, seed, covariates, fix, share, use, steps: As in
            `fit`.

    Returns:
        A result to print, with `warnings`, `to_dict()` and `to_frame()`.

    Raises:
        DataError: For bad input.
        NoEstimateError: When quadrature gives no estimate.
    """
    kinds = {kind.name: kind for kind in map(method_class, ["quadrature", *as_list(methods)])}
    ties: dict[str, Any] = {"covariates": as_list(covariates), "fix": fix, "share": as_list(share)}
    ties["steps"] = steps
    lifetimes = (
        data if isinstance(data, Lifetimes) else model_for(data, Settings(family, **ties))[0]
    )
    shared = {"at": as_list(at), "quantities": as_list(quantities), "seed": seed, "use": use} | ties
    exact, seconds = _timed(lifetimes, family, "quadrature", prior, loss=loss, **shared)
    found: dict[str, Any] = {"quadrature": _against(exact, exact) | seconds}
    for name, kind in list(kinds.items())[1:]:
        own = {"prior": prior, "loss": loss} if issubclass(kind, BayesianMethod) else {}
        try:
            result, seconds = _timed(lifetimes, family, name, **own, **shared)
            found[name] = _against(result, exact) | seconds
        except NoEstimateError as error:
            found[name] = {"status": error.status, "warnings": [str(error)], "estimates": {}}
            found[name] |= {"first_seconds": None, "seconds": None}
    record = {
        key: value
        for key, value in exact.to_dict().items()
        if key in ("family", "prior", "loss", "status", "read")
    }
    record["warnings"] = [f"{name}: {text}" for name in found for text in found[name]["warnings"]]
    title = ", ".join(
        [record["family"], *(f"{k} {record[k]}" for k in ("prior", "loss") if k in record)]
    )
    return MethodComparison(
        strict_json(record | {"methods": found}), [*data_lines(lifetimes), "", title]
    )
