"""Laws that belong to no family, whose parameters are read by name."""

import abc
import contextlib
from collections.abc import Mapping

from bsjax.families.law import Law
from bsjax.families.parameters import Value
from bsjax.models.covariate_names import by_own_names
from bsjax.models.covariates import Covariate


class NamedLaw(Law):
    """Each parameter is an attribute. One whose name is no identifier is `law["shape[1]"]`."""

    @abc.abstractmethod
    def parameter_values(self) -> dict[str, Value]: ...

    @property
    @abc.abstractmethod
    def covariates(self) -> tuple[Covariate, ...]:
        """Those whose values each row must give."""

    @property
    def use_covariates(self) -> tuple[Covariate, ...]:
        """Those that `at` takes: the covariates, and any stress that changes during the test."""
        return self.covariates

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(self.parameter_values())

    def at(self, condition: Mapping[str, object]) -> Law:
        """The law at a value of each covariate, given by name."""
        covariates = self.use_covariates
        condition = by_own_names(condition, [covariate.name for covariate in covariates])
        return self.given_covariates([each.code(condition[each.name]) for each in covariates])

    def __getitem__(self, name: str) -> Value:
        return (self.parameter_values() | self.derived_values())[name]

    # Python would otherwise iterate by calling `__getitem__` with 0, 1 and so on.
    __iter__ = None

    def __getattr__(self, name: str) -> Value:
        # A copy that is being made has no fields yet.
        if not name.startswith("_") and vars(self):
            with contextlib.suppress(KeyError):
                return self.parameter_values()[name]
        raise AttributeError(f"this law has no parameter {name!r}")
