"""Flags that choose a model and a method."""

import dataclasses
from typing import Annotated, Any

from cyclopts import Parameter

from bsjax.api import fitting
from bsjax.api.result import Fit
from bsjax.cli.options import FamilyName, Reading, given, required_family, status_as_json
from bsjax.errors import DataError
from bsjax.methods import METHODS, method_class
from bsjax.models.regression import parse_covariate


@Parameter(name="*")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Quantities:
    at: tuple[float, ...] = ()
    """A time at which to estimate the reliability and the hazard. May be repeated."""
    quantity: tuple[str, ...] = ()
    """Another quantity: mean, quantile(P) or remaining-life. May be repeated."""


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


@Parameter(name="*")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Model:
    family: FamilyName = None
    method: Annotated[str | None, Parameter(help=f"One of: {', '.join(METHODS)}.")] = None
    prior: str | None = None
    """default, flat, jeffreys, achcar, jeffreys-exact, gamma(a,b,c,d) or sha-ng(a0,a1,b0,b1)."""
    level: float | None = None
    """The probability of every interval. The default is 0.95."""
    seed: int | None = None
    """Fixes the draws of a method that makes any."""

    def fit(
        self, file: str, method: str, tuning: Tuning, reading: Reading, as_json: bool, **more: Any
    ) -> Fit:
        """Fit the file, by `method` unless the flags name another."""
        settings: dict[str, Any] = {"method": method} | given(self)
        names = {
            "family": required_family(self.family).name,
            "method": method_class(settings["method"]).name,
        }
        columns = [parse_covariate(text)[0] for text in more.get("covariates", ())]
        data = reading.read(file, covariates=columns)
        with status_as_json(as_json, data, **names):
            return fitting.fit(data, **settings, **given(tuning), **more)

    def refuse_for_saved_fit(self, tuning: Tuning, reading: Reading, more: dict[str, Any]) -> None:
        names = [*given(self), *given(tuning), *given(reading), *(k for k, v in more.items() if v)]
        if names:
            raise DataError(f"a saved fit keeps its own settings, so {names[0]} cannot be changed.")
