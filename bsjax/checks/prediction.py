"""Prediction of what a test did not see: its censored units, and new ones."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Rows
from bsjax.errors import DataError
from bsjax.errors.arguments import number_between
from bsjax.families import Family
from bsjax.fitting.solving import Part, Problem, draw_laws
from bsjax.models.censored_units import remaining_lives, time_within
from bsjax.models.regression import Accelerated
from bsjax.numerics.batching import bucket
from bsjax.runtime.programs import own_settings, program, seed_key
from bsjax.text.prediction_text import SECTIONS
from bsjax.text.tables import strict_json

_DRAWS = 20_000
_MOST_LISTED = 500
_MOST_SURVIVORS = 20_000
_HEAVY = 0.1


@program()
def _times(laws: Family, lower: float, upper: float, shares: Array) -> Array:
    """A new unit's gap is (0, ∞), and is drawn without truncation."""
    new = (lower == 0) & jnp.isinf(upper)
    within = time_within(laws, jnp.where(new, 1.0, lower), jnp.asarray(upper), shares)
    return jnp.where(new, laws.inverse_log_sf(jnp.log1p(-shares)), within)


@program()
def _chance_by(laws: Family, survived: float, time: float) -> Array:
    return jnp.maximum(-jnp.expm1(laws.log_sf(time) - laws.log_sf(survived)), 0.0)


_remaining_lives = program(3)(remaining_lives)


def _describe(draws: np.ndarray, level: float) -> dict[str, Any]:
    ordered = np.sort(draws)
    inside = math.ceil(level * len(ordered))
    with np.errstate(all="ignore"):
        start = int(np.nanargmin(ordered[inside - 1 :] - ordered[: len(ordered) - inside + 1]))
        mean, sd = ordered.mean(), ordered.std(ddof=1)
        heavy = not ordered[-1] <= _HEAVY * ordered.sum() and ordered[len(ordered) // 2] > 0
    tails = np.quantile(ordered, [(1 - level) / 2, (1 + level) / 2], method="inverted_cdf")
    return {
        "mean": math.nan if heavy else mean,
        "sd": math.nan if heavy else sd,
        "median": ordered[len(ordered) // 2],
        "intervals": {"equal-tailed": tails, "hpd": ordered[[start, start + inside - 1]]},
    }


class _Predictor:
    """The predictive draws of one group."""

    def __init__(self, part: Part, laws: Family, level: float, rng: np.random.Generator) -> None:
        self.part, self.laws, self.level, self.rng = part, laws, level, rng
        table = part.data.to_dict()
        censored = table["lower"] < table["upper"]
        gaps = np.stack([table["lower"], table["upper"]], axis=1)[censored]
        self.gaps, index = np.unique(gaps, axis=0, return_inverse=True)
        self.counts = np.bincount(index.ravel(), table["count"][censored], len(self.gaps)).astype(
            int
        )
        rows = zip(self.gaps.tolist(), self.counts.tolist(), strict=True)
        self.survivors = [(lower, count) for (lower, upper), count in rows if math.isinf(upper)]

    def _uniform(self) -> np.ndarray:
        """Stratified, which makes a single unit's summaries several times more precise."""
        return (self.rng.permutation(_DRAWS) + self.rng.uniform(1e-9, 1, _DRAWS)) / _DRAWS

    def _draw(self, lower: float, upper: float, shares: np.ndarray) -> np.ndarray:
        return np.asarray(
            _times(self.laws, float(lower), float(upper), np.clip(shares, 1e-300, 1 - 1e-16))
        )

    def _entry(self, draws: np.ndarray, **labels: Any) -> dict[str, Any]:
        group = {} if self.part.group is None else {"group": self.part.group}
        return group | labels | _describe(draws, self.level)

    def free_draws(self) -> Iterator[dict[str, Any]]:
        for (lower, upper), count in zip(self.gaps, self.counts, strict=True):
            draws = self._draw(lower, upper, self._uniform())
            yield self._entry(draws, lower=lower, upper=upper, count=count)

    def order_statistics(self) -> Iterator[dict[str, Any]]:
        every = self.counts.sum() <= _MOST_LISTED
        for (lower, upper), count in zip(self.gaps, self.counts, strict=True):
            for rank in range(1, count + 1) if every else sorted({1, (count + 1) // 2, count}):
                shares = (
                    self.rng.beta(rank, count + 1 - rank, _DRAWS) if count > 1 else self._uniform()
                )
                yield self._entry(
                    self._draw(lower, upper, shares),
                    lower=lower,
                    upper=upper,
                    count=count,
                    rank=rank,
                )

    def new_unit(self) -> dict[str, Any]:
        return self._entry(self._draw(0.0, math.inf, self._uniform()))

    def remaining_life(self) -> dict[str, Any]:
        time, count = np.array(self.survivors, float).T
        units, key = int(count.sum()), seed_key(int(self.rng.integers(2**63)))
        lives = _remaining_lives(key, self.laws, Rows(time, count), bucket(units, 20))
        return self._entry(np.asarray(lives), survivors=units)

    def failures_by(self, time: float) -> dict[str, Any]:
        total = np.zeros(_DRAWS)
        for survived, count in self.survivors:
            total += self.rng.binomial(
                count, np.nan_to_num(_chance_by(self.laws, survived, time), nan=1.0)
            )
        return self._entry(total, time=time, survivors=sum(count for _, count in self.survivors))


def refuse_covariates(problem: Problem) -> None:
    if issubclass(problem.family, Accelerated):
        raise DataError(
            "prediction does not take covariates. Estimate quantiles at a use condition."
        )


def predict(
    problem: Problem, parts: Sequence[Part], by: Sequence[float], fit: dict[str, Any]
) -> dict[str, Any]:
    times = [number_between("each time to predict by", time) for time in by]
    rng = np.random.default_rng(problem.seed)
    sections: dict[str, list[dict[str, Any]]] = {name: [] for name in SECTIONS}
    warnings = list(fit["warnings"])
    with own_settings():
        for part, laws in zip(parts, draw_laws(problem, parts, _DRAWS), strict=True):
            predictor = _Predictor(part, jax.device_put(laws), problem.level, rng)
            if len(predictor.gaps) <= _MOST_LISTED:
                sections["censored"] += predictor.free_draws()
                sections["ordered"] += predictor.order_statistics()
            else:
                warnings.append(
                    f"Censored units are not listed: they lie in more than {_MOST_LISTED} gaps."
                )
            sections["new_unit"].append(predictor.new_unit())
            if sum(count for _, count in predictor.survivors) > _MOST_SURVIVORS:
                warnings.append(
                    f"The remaining life is left out, with over {_MOST_SURVIVORS:,} survivors."
                )
            elif predictor.survivors:
                sections["remaining_life"].append(predictor.remaining_life())
            sections["failures_by"] += map(predictor.failures_by, times)
    if any(math.isnan(entry["mean"]) for entries in sections.values() for entry in entries):
        warnings.append(
            "Some predictive means are infinite or set by the far tail, and are withheld."
        )
    record = {
        key: fit[key] for key in ("family", "method", "prior", "status", "level") if key in fit
    }
    record |= {"warnings": list(dict.fromkeys(warnings)), "draws": _DRAWS} | sections
    plain: dict[str, Any] = strict_json(record)
    return plain
