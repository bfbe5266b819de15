"""A problem with its results: what predictions, plots and `Fit` work from."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import jax
import numpy as np
from jax import Array

from bsjax.data.group_order import GroupOrderWarning
from bsjax.errors import DataError, NoEstimateError
from bsjax.families.law import Law
from bsjax.families.parameters import Value
from bsjax.fitting import solving
from bsjax.fitting.problem import Problem, Wanted, losses_of
from bsjax.fitting.record import fit_record
from bsjax.fitting.several_losses import Outcome, with_losses
from bsjax.fitting.solving import Solved
from bsjax.methods.samplers.base import ChainSample
from bsjax.methods.summary import Summary
from bsjax.models.base import Model
from bsjax.models.objectives.pointwise import unit_log_likelihoods
from bsjax.numerics.tracing.jit import safe_jit
from bsjax.runtime.backends import Optimisation
from bsjax.runtime.programs import own_settings, program

_MOST_POINTWISE = 2**27

Results = list[tuple[Solved, Summary]]


def _solved(problem: Problem, shared: solving.Shared) -> tuple[Solved, ...]:
    results = solving.solve(problem, problem.quantities().in_each_part, shared)
    return tuple(part for part, _ in results)


class Fitted:
    """A problem, the record of its results, and the solution of each part."""

    def __init__(
        self, problem: Problem, record: dict[str, Any], parts: Sequence[Solved] = ()
    ) -> None:
        self.problem, self.record, self._parts = problem, record, tuple(parts)
        self.parts_by_loss: dict[str, tuple[Solved, ...]] = {}
        """The solutions under each loss but the first, where they are known."""

    @classmethod
    def of(cls, problem: Problem, at: object = (), quantities: object = ()) -> Self:
        """Solve the problem. Raises `NoEstimateError` if the data give no estimate."""
        wanted, shared = problem.quantities(at, quantities), solving.Shared()
        return cls._of_results(
            problem, wanted, lambda alone: solving.solve(alone, wanted.in_each_part, shared)
        )

    @classmethod
    def _of_results(
        cls, problem: Problem, wanted: Wanted, results_of: Callable[[Problem], Results]
    ) -> Self:
        """The fit, given the way to the results of a problem under its first loss."""
        results = results_of(problem)
        fitted = cls(problem, fit_record(problem, results, wanted), [part for part, _ in results])
        outcomes: dict[str, Outcome] = {}
        for text, loss in list(losses_of(problem.settings.loss).items())[1:]:
            try:
                alone = problem.changed(loss=loss)
                results = results_of(alone)
                outcomes[text] = fit_record(alone, results, wanted)
                fitted.parts_by_loss[text] = tuple(part for part, _ in results)
            except (DataError, NoEstimateError) as error:
                outcomes[text] = error
        if outcomes:
            fitted.record = with_losses(fitted.record, outcomes)
        return fitted

    @property
    def parts(self) -> tuple[Solved, ...]:
        """The solution of each part. A loaded fit has none, and solves again on first use."""
        if not self._parts:
            self._parts = _solved(self.problem, solving.Shared())
        return self._parts

    def with_quantities(
        self, at: object, quantities: object, use: Mapping[str, float] | None
    ) -> Self:
        problem = self.problem
        if use is not None:
            problem = problem._replace(settings=dataclasses.replace(problem.settings, use=use))
        wanted, shared = problem.quantities(at, quantities), solving.Shared()
        self._parts = self._parts or _solved(self.problem, shared)

        def results_of(alone: Problem) -> Results:
            parts = self._parts
            if alone is not problem:
                parts = self.parts_by_loss.get(str(alone.request.loss)) or _solved(alone, shared)
            return [(p, solving.summarise(alone, p, wanted.in_each_part)) for p in parts]

        return self._of_results(problem, wanted, results_of)

    def values(self, model: Model, suffix: str = "", key: str = "estimate") -> list[np.ndarray]:
        """The recorded value of each parameter of `model`, or NaN where there is none."""
        estimates = self.record["estimates"]
        return [np.array(estimates[name + suffix][key], float) for name in model.parameter_names]

    def draws(self, size: int) -> Law:
        """Laws drawn from the fit. Each parameter has shape (size,), or (size, groups)."""
        laws = solving.draw_laws(self.problem, self.parts, size)
        groups = len(self.problem.data.groups)
        if not groups:
            return laws[0]
        return jax.tree.map(
            lambda *each: np.broadcast_to(np.column_stack(each), (size, groups)).copy(), *laws
        )

    def chains(self) -> dict[str, np.ndarray]:
        """Each parameter's draws, of shape (chains, draws)."""
        chains = {}
        for part, method, solution, *_ in self.parts:
            if not isinstance(solution, ChainSample):
                raise DataError(f"{method.name} has no chains. Use a sampler, such as nuts.")
            with own_settings():
                columns = jax.device_get(_chain_values(solution))
            for name, values in zip(part.model.parameter_names, columns, strict=True):
                chains[part.label(name)] = values.reshape(solution.chains, -1)
        # One group's chains may have been run for longer than another's.
        length = min(values.shape[1] for values in chains.values())
        return {name: values[:, :: values.shape[1] // length] for name, values in chains.items()}

    def unit_log_likelihoods(self) -> np.ndarray | None:
        """Log-likelihoods of shape (chains, draws, units), or `None` if they are too many."""
        chains, model, data = self.chains(), self.problem.model, self.problem.data
        values = [chains[name] for name in model.parameter_names]

        def of_draw(draw: list[Array]) -> Array:
            return unit_log_likelihoods(model.law(draw), data)

        with own_settings(), warnings.catch_warnings(action="ignore", category=GroupOrderWarning):
            draws = np.stack([np.ravel(v) for v in values], 1)
            if len(draws) * jax.eval_shape(of_draw, list(draws[0])).size > _MOST_POINTWISE:
                return None
            pointwise = safe_jit(lambda draws: jax.lax.map(lambda x: of_draw(list(x)), draws))(
                draws
            )
        return np.asarray(pointwise).reshape(len(values[0]), -1, pointwise.shape[-1])


@program(optimisation=Optimisation.NONE)
def _chain_values(sample: ChainSample) -> list[Value]:
    return jax.vmap(lambda x: sample.target.model.values(sample.target.law(x)))(sample.x)
