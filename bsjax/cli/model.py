"""Flags that choose a model and a method."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from bsjax.cli.names import METHODS
from bsjax.cli.options import FamilyName, Reading, given, required_family, status_as_json
from bsjax.errors import DataError

if TYPE_CHECKING:
    from bsjax.api.result import Fit
    from bsjax.data.lifetimes import Lifetimes


@Parameter(name="*")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Quantities:
    at: tuple[float, ...] = ()
    """A time at which to estimate the reliability and the hazard. May be repeated."""
    quantity: tuple[str, ...] = ()
    """Another quantity, such as mean, sd, skewness, kurtosis, moment(R), quantile(P), entropy,
    mean-residual-life(T), restricted-mean(T), acceleration-factor(NAME=VALUE), censored-failure(R),
    future-failure(R,M) or "NAME = formula". May be repeated."""
    use: tuple[str, ...] = ()
    """NAME=VALUE: a covariate's value at which quantities are estimated. May be repeated."""

    def arguments(self) -> dict[str, Any]:
        """These flags as keyword arguments of `bsjax.fit`."""
        from bsjax.errors.arguments import assignments

        use = assignments("use", self.use, example="celsius=130", words=True) or None
        return {"at": self.at, "quantities": self.quantity, "use": use}


@Parameter(name="*", group="The model")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Ties:
    covariate: tuple[str, ...] | None = None
    """A column, by name or number, in which the log of the time scale is linear, as NAME, NAME:log,
    NAME:factor or NAME:arrhenius, which assumes degrees Celsius. State a temperature's unit with
    NAME:arrhenius_kelvin, NAME:arrhenius_celsius or NAME:arrhenius_fahrenheit. A column of text
    is a factor. May be repeated."""
    regress: tuple[str, ...] | None = None
    """A formula such as "time ~ lot * log(load)" or "shape ~ load". The left side is time, hazard
    or any parameter, and the terms are written as in R. May be repeated."""
    steps: tuple[str, ...] | None = None
    """For a step-stress test, the stress from each time on, as in "0:293, 5:353". Repeat it to give
    each group its own, as in "slow=0:2, 300:3"."""
    fix: tuple[str, ...] | None = None
    """NAME=VALUE: a parameter whose value is known. May be repeated."""
    share: tuple[str, ...] | None = None
    """A parameter that all groups, causes or components have in common. May be repeated."""
    initial: tuple[str, ...] | None = None
    """NAME=VALUE: where to start one local search, in place of the global one. May be repeated."""
    scheme: str | None = None
    """The test that the data come from, with a spec's keys, as in records or
    "first-failure(set_size=3)". Keys that the data show may be left out."""

    def arguments(self) -> dict[str, Any]:
        """These flags as keyword arguments of `bsjax.fit`."""
        from bsjax.errors.arguments import assignments

        known = assignments("fix", self.fix or (), example="shape=2.5")
        return {
            "covariates": self.covariate or (),
            "regress": self.regress or (),
            "fix": known,
            "share": self.share or (),
            "steps": self.steps,
            "initial": assignments("initial", self.initial or (), example="shape=2"),
        }

    def read(self, file: str, reading: Reading, *families: Any) -> "Lifetimes":
        """The file's lifetimes, which carry any scheme to whatever fits or replays them."""
        from bsjax.fitting.problem import reading_for
        from bsjax.fitting.stated_scheme import under_scheme
        from bsjax.models.regression.assembly import column_names

        covariates = column_names(self.covariate, self.regress, self.steps)
        with reading_for(families):
            return under_scheme(reading.read(file, covariates=covariates), self.scheme)


@Parameter(name="*", group="Options of some methods")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Tuning:
    nodes: int | None = None
    """quadrature: nodes on each axis. By default they are refined as needed."""
    draws: int | None = None
    """importance and samplers: draws, for each chain. By default, as many as needed."""
    warmup: int | None = None
    """Samplers: steps before the first draw."""
    chains: int | None = None
    """Samplers: the number of chains. The default is 4."""
    scale: tuple[float, ...] | None = None
    """metropolis: the jumps' standard deviation, once or for each parameter. By default tuned."""
    leaps: Annotated[bool | None, Parameter(negative="--no-leaps")] = None
    """metropolis: whether some steps are independent proposals. By default, unless scale is set."""
    collapse: Annotated[bool | None, Parameter(negative="--no-collapse")] = None
    """Gibbs samplers: whether a sweep starts with a move that imputes nothing, as by default."""
    target_acceptance: float | None = None
    """nuts: the acceptance rate to tune for. The default is 0.85."""
    coordinates: str | None = None
    """tierney-kadane: unconstrained, the default, or natural."""
    resamples: int | None = None
    """Bootstrap intervals: the number of simulated tests. The default is 2000."""
    objective: str | None = None
    """Bayesian methods, but not the Gibbs samplers: likelihood, the default, or spacings."""
    hyperprior: str | None = None
    """e-bayes: the law of a gamma prior's rate, between 0 and the rate given. It is uniform, the
    default, decreasing or increasing."""


@Parameter(name="*")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Estimation:
    family: FamilyName = None
    method: Annotated[str | None, Parameter(help=f"One of: {', '.join(METHODS)}.")] = None
    prior: str | None = None
    """By parameter, as in "shape ~ gamma(2, 1); scale ~ log-flat". Or default, flat, jeffreys,
    achcar, jeffreys-exact, gamma(a,b,c,d) or sha-ng(a0,a1,b0,b1)."""
    level: float | None = None
    """The probability of every interval. The default is 0.95."""
    seed: int | None = None
    """Fixes the draws of a method that makes any."""

    ties: Ties = Ties()
    tuning: Tuning = Tuning()

    def _given(self) -> dict[str, Any]:
        """The flags that were set, with the method's options but without the model's."""
        flags = {name: x for name, x in given(self).items() if name not in ("ties", "tuning")}
        return flags | given(self.tuning)

    def fit(
        self, file: str, method: str | None, reading: Reading, as_json: bool, **more: Any
    ) -> "Fit":
        """Fit the file. `more` holds further arguments of `bsjax.fit`.

        `method` is used unless the flags name another. If it is `None`, the default is the method
        that suits a prediction from this model.
        """
        from bsjax.api import fitting
        from bsjax.checks.prediction import predicting_method
        from bsjax.fitting.problem import Settings, model_for
        from bsjax.methods import method_class

        settings: dict[str, Any] = {"method": method} | self._given() | self.ties.arguments()
        family = required_family(self.family)
        chosen = settings["method"] and method_class(settings["method"]).name
        data = self.ties.read(file, reading, family)
        if chosen is None:
            model = model_for(data, Settings(family, **self.ties.arguments()))[1]
            chosen = settings["method"] = predicting_method(model)
        names = {"family": family.name, "method": chosen}
        with status_as_json(as_json, data, **names):
            return fitting.fit(data, **settings, **more)

    def refuse_for_saved_fit(self, reading: Reading, more: Mapping[str, object]) -> None:
        """Refuse any flag, here or in `more`, that would change how the data are read or fitted."""
        names = [
            *self._given(),
            *given(self.ties),
            *given(reading),
            *(k for k, v in more.items() if v),
        ]
        if names:
            raise DataError(f"a saved fit keeps its own settings, so {names[0]} cannot be changed.")
