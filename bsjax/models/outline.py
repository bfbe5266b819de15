"""What a model is made of, as far as code outside the models needs to know."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, NamedTuple

from bsjax.families.base import Family
from bsjax.models.covariates import Covariate
from bsjax.models.parameters import Parameter

if TYPE_CHECKING:
    from bsjax.models.base import Model
    from bsjax.models.regression.predictor import Predictor


class Outline(NamedTuple):
    """The facts about a model that depend on no data. A wrapper changes some with `_replace`."""

    name: str
    """The family's name inside those of any compound models, as in `cure(weibull)`."""
    families: tuple[type[Family], ...]
    """One for each component or cause."""
    derived: tuple[Parameter, ...] = ()
    """Numbers that follow from the parameters and are reported with them."""
    is_compound: bool = False
    """Whether its law is built from other laws, and so belongs to no family."""
    causes: tuple[str, ...] = ()
    """The causes of failure that it tells apart."""
    is_zero_inflated: bool = False
    """Whether a share of its units fails at time zero, apart from those of its family."""

    covariates: tuple[Covariate, ...] = ()
    """The columns that the data must have, in their order."""
    conditions: tuple[Covariate, ...] = ()
    """What a use condition gives values to: the covariates, and then any stress of a step test."""
    default_use: Mapping[str, float] = MappingProxyType({})
    """The values of the conditions that users need not give."""
    predictors: tuple["Predictor", ...] = ()
    """Its linear predictors. Those that each component has are listed once."""
    only_stretches_time: bool = False
    """Whether all units have the law of one family, apart from a factor on their lifetimes."""

    groups: tuple[str, ...] = ()
    """The groups for which its law has a value each."""
    of_each_group: "Model | None" = None
    """If the groups share nothing and are fitted one at a time, the model of one group."""
    untied: "Model | None" = None
    """If it fixes parameters or has groups, the model without those ties."""

    no_maximum: str | None = None
    """Why its likelihood may have no maximum, and what to try. It follows a colon in a message,
    and `{rising}` stands for a description of where the search went."""

    @property
    def is_discrete(self) -> bool:
        """Whether its lifetimes are whole numbers."""
        return self.families[0].has_whole_lifetimes

    @property
    def has_ties(self) -> bool:
        """Whether two units can fail at the very same time."""
        return self.is_discrete or self.is_zero_inflated

    @property
    def may_fail_at_zero(self) -> bool:
        return self.is_zero_inflated or (self.is_discrete and self.families[0].support[0] == 0)
