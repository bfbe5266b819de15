"""What a simulated test needs for laws with several causes, or with units that never fail."""

from typing import Any

from jax import Array

from bsjax.data.lifetimes import Lifetimes


def with_outcomes(key: Array, law: Any, data: Lifetimes) -> Lifetimes:
    return data
