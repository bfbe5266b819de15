"""What a user's own estimator and a user's own test have in common."""

from typing import Any

from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.methods.base import Method
from bsjax.methods.search import NoSearch, Search
from bsjax.models.base import Model
from bsjax.models.features import Feature
from bsjax.numerics.tracing.pytree import static
from bsjax.numerics.tracing.user_code import UserFunction


class OwnFunction(Method):
    """A method that calls a user's `f(data)` or `f(key, data)`. Its mode is the model and data."""

    function: UserFunction
    function_name: str = static()
    takes_key: bool = static(default=False, kw_only=True)

    @property
    def label(self) -> str:
        return self.function_name

    @property
    def accepts(self) -> frozenset[Feature]:
        """Every feature, since only the function's author knows which it allows for."""
        return frozenset(Feature)

    @property
    def search(self) -> Search:
        return NoSearch()

    def result(self, key: Array, data: Lifetimes) -> Any:
        return self.function(key, data) if self.takes_key else self.function(data)

    def cost(self, model: Model) -> int:
        return 30
