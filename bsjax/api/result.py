"""`Fit`: the estimates from one data set, and what can be done with them."""

import copy
import math
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from bsjax.api.prediction import Prediction
from bsjax.checks import prediction
from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError
from bsjax.errors.arguments import whole_number
from bsjax.families import Family
from bsjax.fitting import saved, solving
from bsjax.fitting.problem import Problem, as_list
from bsjax.fitting.record import fit_record
from bsjax.methods import make_method
from bsjax.methods.base import BayesianMethod
from bsjax.methods.samplers.base import ChainSample
from bsjax.quantities import QuantityLike
from bsjax.runtime.programs import own_settings
from bsjax.text.fit_text import data_lines, estimate_table, model_lines, shown_interval
from bsjax.text.recorded import Recorded
from bsjax.text.tables import text_table, warning_lines

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Fit(Recorded):
    """What `fit` found, or `load` read. Print it for a table."""

    def __init__(
        self, record: dict[str, Any], problem: Problem, parts: tuple[solving.Part, ...] | None
    ) -> None:
        self._record = record
        self._problem = problem
        self._solved = parts

    @property
    def data(self) -> Lifetimes:
        return self._problem.data

    @property
    def family(self) -> type[Family]:
        return self._problem.family

    @property
    def method(self) -> str:
        return str(self._record["method"])

    @property
    def status(self) -> str:
        return str(self._record["status"])

    @property
    def log_likelihood(self) -> float | None:
        """The maximum, if the method is `mle`."""
        value: float | None = self._record["log_likelihood"]
        return value

    @property
    def estimates(self) -> dict[str, dict[str, Any]]:
        """By name, each quantity's `estimate`, `se`, `intervals` and more."""
        return copy.deepcopy(self._record["estimates"])

    @property
    def law(self) -> Family:
        """The law at the estimates. With groups, each parameter has one value for each group."""
        groups, estimates = self.data.groups, self._record["estimates"]

        def values(name: str) -> np.ndarray:
            labels = [f"{name}[{group}]" for group in groups] or [name]
            column = np.array([estimates[label]["estimate"] for label in labels], float)
            return column if groups else column.reshape(())

        return self.family(*map(values, self.family.parameter_names))

    @property
    def _parts(self) -> tuple[solving.Part, ...]:
        """A loaded fit solves its problem again, when something new is first asked of it."""
        if self._solved is None:
            solved = solving.solve(self._problem, self._problem.quantities((), ()))
            self._solved = tuple(part for part, _ in solved)
        return self._solved

    def estimate(
        self,
        quantities: QuantityLike | Iterable[QuantityLike] = (),
        *,
        at: float | Iterable[float] = (),
        use: Mapping[str, float] | None = None,
    ) -> "Fit":
        """The same fit with other quantities, or at another use condition."""
        problem = self._problem if use is None else self._problem._replace(use=dict(use))
        chosen = problem.quantities(at, quantities)
        solved = [(part, solving.summarise(problem, part, chosen)) for part in self._parts]
        return Fit(fit_record(problem, solved, chosen), problem, self._parts)

    def predict(self, by: float | Iterable[float] = ()) -> Prediction:
        """Predict each censored unit, a new unit, and how many survivors fail `by` given times.

        A point estimate has no predictive law, so a fit by likelihood predicts from the posterior
        under the default prior, and says so.
        """
        problem, times = self._problem, as_list(by)
        prediction.refuse_covariates(problem)
        if isinstance(problem.method, BayesianMethod):
            return Prediction(prediction.predict(problem, self._parts, times, self._record))
        name = "quadrature" if len(self.family.parameter_names) <= 3 else "importance"
        method = make_method(name, self.family, "default", None, {})
        problem = problem._replace(method=method, options={}, intervals=(), contrast=False)
        chosen = problem.quantities((), ())
        solved = solving.solve(problem, chosen)
        record = fit_record(problem, solved, chosen)
        record["warnings"].append(
            f"{self.method} gives no predictive law, so this uses {name} with the default prior."
        )
        return Prediction(prediction.predict(problem, [part for part, _ in solved], times, record))

    def draws(self, size: int = 4000) -> Family:
        """Laws drawn from the posterior, as one law whose parameters have shape (size[, groups]).

        For `mle` they come from the normal approximation in the logs of the parameters, which is
        poor under heavy censoring.
        """
        laws = solving.draw_laws(self._problem, self._parts, whole_number("size", size, most=10**7))
        return (
            jax.tree.map(lambda *each: np.stack(each, -1), *laws) if self.data.groups else laws[0]
        )

    def _chains(self) -> dict[str, np.ndarray]:
        """Each parameter's draws, of shape (chains, draws)."""
        chains = {}
        for part in self._parts:
            if not isinstance(part.solution, ChainSample):
                raise DataError(f"{self.method} has no chains. Use a sampler, such as nuts.")
            with own_settings():
                laws = jax.device_get(part.solution._target.laws(part.solution._x))
            for name, values in zip(laws.parameter_names, jax.tree.leaves(laws), strict=True):
                chains[part.label(name)] = values.reshape(part.solution.chains, -1)
        return chains

    def to_arviz(self) -> Any:
        """A sampler's chains as ArviZ data. It needs the extra `arviz`."""
        try:
            import arviz
        except ImportError:
            raise ImportError("to_arviz needs ArviZ: install bsjax's extra `arviz`.") from None
        return (
            arviz.convert_to_datatree(self._chains())
            if int(arviz.__version__[0])
            else arviz.from_dict(posterior=self._chains())
        )

    def plot(self, kind: str = "overview") -> "Figure":
        """A matplotlib figure. A notebook shows it, and its `savefig` writes it.

        The kinds are `overview`, `reliability`, `hazard`, `density`, `probability`, `pp`,
        `contours`, `profiles`, `posterior`, `traces`, `prediction`, `life-stress` and
        `residuals`. One that does not suit this fit raises a `DataError` that lists those that do.
        """
        from bsjax.plots import kinds

        return kinds.plot(self, kind)

    def to_html(self, path: str | PathLike[str]) -> None:
        """Write one self-contained page: the data's reading, the estimates and the plots."""
        from bsjax.plots import page

        page.write(self, Path(path))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the data, the settings and the results as versioned JSON, for `bsjax.load`."""
        saved.write(path, self._problem, self._record)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each quantity, with the interval that the printed table shows."""
        import pandas as pd

        rows = {}
        for name, entry in self._record["estimates"].items():
            kind, (lower, upper) = shown_interval(entry, self._problem.intervals)
            scalars = {
                key: math.nan if value is None else value
                for key, value in entry.items()
                if not isinstance(value, dict | list)
            }
            first = {key: scalars.pop(key) for key in ("estimate", "se")}
            rows[name] = first | {"interval": kind, "lower": lower, "upper": upper} | scalars
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("quantity")

    def _text(self) -> str:
        header, rows = estimate_table(self._record, self._problem.intervals)
        words = (0, len(header) - 1) if header[-1] == "interval" else (0,)
        blocks = (
            data_lines(self.data),
            model_lines(self._record),
            [text_table(header, rows, words)],
            warning_lines(self.warnings),
        )
        return "\n\n".join("\n".join(block) for block in blocks if block)
