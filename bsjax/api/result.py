"""`Fit`: the estimates from one data set, and what can be done with them."""

import copy
import math
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bsjax.api.prediction import Prediction
from bsjax.checks import prediction, row_predictions
from bsjax.data.lifetimes import Lifetimes
from bsjax.errors.arguments import as_list, whole_number
from bsjax.families.law import Law
from bsjax.fitting import saved
from bsjax.fitting.covariance import covariance
from bsjax.fitting.fitted import Fitted
from bsjax.fitting.residuals import residuals_of
from bsjax.models.base import untied
from bsjax.quantities import QuantityLike
from bsjax.text.fit_text import (
    data_lines,
    estimate_table,
    interval_ends,
    model_lines,
    shown_interval,
    slope_lines,
)
from bsjax.text.formats.plain import PlainText
from bsjax.text.loss_table import loss_columns, loss_tables
from bsjax.text.recorded import Recorded
from bsjax.text.tables import warning_lines

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Fit(Recorded):
    """What `fit` found, or `load` read. Print it for a table."""

    def __init__(self, fitted: Fitted) -> None:
        self._fitted, self._problem, self._record = fitted, fitted.problem, fitted.record

    @property
    def data(self) -> Lifetimes:
        return self._problem.given_data

    @property
    def family(self) -> Any:
        """The family's class, or else a model that makes laws and fits as a class does."""
        model = untied(self._problem.model)
        outline = model.outline
        if outline.is_compound or outline.conditions:
            return model._replace(initial=None)
        return model.family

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
    def law(self) -> Law:
        """The law at the estimates. A parameter that groups do not share has a value for each."""
        model = self._problem.model
        return model.law(self._fitted.values(model))

    @property
    def covariance(self) -> "pd.DataFrame":
        """The covariance of the estimated parameters, with their names on both axes.

        For `mle` it is the inverse of the observed information, and for a posterior it comes from
        20,000 draws.
        """
        import pandas as pd

        names = list(self._problem.model.parameter_names)
        return pd.DataFrame(covariance(self._problem, self._fitted.parts), names, names)

    def residuals(self, kind: str = "cox-snell") -> "pd.Series":
        """A residual for each row, in the order given, under the law at the estimates.

        Args:
            kind: `cox-snell` is the cumulative hazard over the time that the unit was watched,
                which is censored if the unit is. `martingale` is 1 for a failure, or else 0, less
                that. `deviance` is the martingale residual made more symmetric.

        Raises:
            DataError: For an unknown kind.
        """
        import pandas as pd

        rows, values = residuals_of(self.law, self._problem.data, kind)
        return pd.Series(values, pd.Index(rows, name="row"), name=kind)

    def estimate(
        self,
        quantities: QuantityLike | Iterable[QuantityLike] = (),
        *,
        at: float | Iterable[float] = (),
        use: Mapping[str, float] | None = None,
    ) -> "Fit":
        """The same fit with other quantities, or at another use condition.

        Args:
            quantities, at, use: As in `fit`.

        Raises:
            DataError: For an unknown quantity or covariate.
        """
        return Fit(self._fitted.with_quantities(at, quantities, use))

    def predict(
        self,
        by: float | Iterable[float] = (),
        future: int | None = None,
        periods: int | None = None,
    ) -> Prediction:
        """Predict each censored unit, a new unit, and how many survivors fail by given times.

        A point estimate has no predictive law, so a fit by likelihood predicts from the posterior
        under the default prior, and says so. With covariates, each censored unit has its own law,
        and a new unit is at the use condition.

        Args:
            by: The times by which to count the survivors that fail.
            future: The size of a future sample, whose ordered failure times are predicted too.
            periods: For how many coming periods, each one unit of time, to forecast the returns
                among the survivors. A warranty triangle's default is its own number, up to 12.

        Raises:
            DataError: For a method that gives no draws.
        """
        return Prediction(prediction.predict(self._fitted, as_list(by), future, periods))

    def predict_rows(
        self,
        frame: Any,
        quantities: QuantityLike | Iterable[QuantityLike] = (),
        *,
        at: float | Iterable[float] = (),
    ) -> "pd.DataFrame":
        """Estimate quantities for each row of new data, at the fit's level, loss and bound.

        Args:
            frame: A pandas or polars frame, a dict of columns or a file, with each covariate and
                any group. Other columns are ignored.
            quantities: As in `fit`. The default is the median. A parameter's name gives the row's
                own value. `remaining-life` and `remaining-quantile(P)` are the mean and a quantile
                of the life left at the row's age, whose column has the name of the fit's times.
            at: Times at which to estimate the reliability and the hazard.

        Returns:
            For each row and quantity: `row`, `quantity`, `estimate`, `se`, `lower`, `upper`,
            `interval` and `status`. `row` is a pandas frame's index, or else the position from
            zero. Any warnings are in `attrs["warnings"]`.

        Raises:
            DataError: For a missing value, an unknown level or a value out of range.
        """
        import pandas as pd

        record = row_predictions.predict_rows(self._fitted, frame, as_list(quantities), as_list(at))
        table = pd.DataFrame(record["rows"])
        table.attrs["warnings"] = record["warnings"]
        return table

    def draws(self, size: int = 4000) -> Law:
        """Laws drawn from the posterior, as one law whose parameters have shape (size[, groups]).

        For `mle` they come from the normal approximation in the logs of the parameters, which is
        poor under heavy censoring.

        Args:
            size: How many.

        Raises:
            DataError: For a method that gives no draws.
        """
        return self._fitted.draws(whole_number("size", size, most=10**7))

    def to_arviz(self) -> Any:
        """A sampler's chains as ArviZ data. It needs the extra `arviz`.

        It has each unit's log-likelihood too, for `arviz.loo`, if that takes at most 1 GiB.
        """
        try:
            import arviz
        except ImportError:
            raise ImportError("to_arviz needs ArviZ: install bsjax's extra `arviz`.") from None
        groups = {"posterior": self._fitted.chains()}
        if (pointwise := self._fitted.unit_log_likelihoods()) is not None:
            groups["log_likelihood"] = {"lifetimes": pointwise}
        return arviz.from_dict(groups) if int(arviz.__version__[0]) else arviz.from_dict(**groups)

    def plot(self, kind: str = "overview", log: str = "") -> "Figure":
        """A matplotlib figure. A notebook shows it, and its `savefig` writes it.

        Args:
            kind: `overview`, `reliability`, `hazard`, `density`, `probability`, `pp`, `ttt`,
                `contours`, `profiles`, `posterior`, `traces`, `prediction`, `arms`, `life-stress`,
                `residuals` or `incidence`.
            log: `x`, `y` or `xy`: the axes to make logarithmic, in each panel that allows it.

        Raises:
            DataError: For a kind that does not suit this fit. It lists those that do.
        """
        from bsjax.plots import kinds

        return kinds.plot(self._fitted, kind, log)

    def to_html(self, path: str | PathLike[str]) -> None:
        """Write one self-contained page: the data's reading, the estimates and the plots.

        Args:
            path: A file whose name ends in .html.
        """
        from bsjax.plots import page

        page.write(self._fitted, Path(path))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the data, the settings and the results as versioned JSON, for `bsjax.load`.

        Args:
            path: The file to write.
        """
        saved.write(path, self._problem, self._record)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each quantity, with the first interval that the printed table shows.

        Each further kind of interval that was asked for adds two columns, such as `profile_lower`
        and `profile_upper`. With several losses, each adds three, such as `estimate[absolute]`,
        `risk[absolute]` and `status[absolute]`.
        """
        import pandas as pd

        asked, bound = list(dict.fromkeys(self._problem.intervals)), self._record.get("bound")
        rows = {}
        for name, entry in self._record["estimates"].items():
            kind, (lower, upper) = shown_interval(entry, asked, bound)
            scalars = {
                key: math.nan if value is None else value
                for key, value in entry.items()
                if not isinstance(value, dict | list)
            }
            first = {key: scalars.pop(key) for key in ("estimate", "se")}
            rows[name] = first | {"interval": kind, "lower": lower, "upper": upper} | scalars
            for further in asked[1:]:
                applies = further in entry["intervals"]
                low, high = interval_ends(entry, further, bound) if applies else (math.nan,) * 2
                rows[name] |= {f"{further}_lower": low, f"{further}_upper": high}
            rows[name] |= loss_columns(entry)
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("quantity")

    def _text(self) -> str:
        blocks = (
            data_lines(self.data),
            model_lines(self._record),
            [PlainText().table(estimate_table(self._record, self._problem.intervals))],
            [PlainText().table(table) for table in loss_tables(self._record)],
            slope_lines(self._record),
            warning_lines(self.warnings),
        )
        return "\n\n".join("\n".join(block) for block in blocks if block)
