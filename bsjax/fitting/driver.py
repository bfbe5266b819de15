"""The one loop that searches, answers and refines, for a fit, a fit check or a study.

A method starts in its quickest form. Wherever its answer is unsettled, its `refined` form runs in
its place, and so on until there is no finer form. A finer form is compiled only if some data set
needs it, and it searches again only if its search differs.
"""

import abc
from collections.abc import Iterable
from typing import Generic, NamedTuple, TypeVar

import jax
import numpy as np

from bsjax.methods.base import Method

Modes = TypeVar("Modes")
Answers = TypeVar("Answers")


class Attempt(NamedTuple):
    """A method at one level of refinement, and the data sets to run it on."""

    method: Method
    refinements: int = 0
    """How many times the method has been refined."""
    chosen: np.ndarray | None = None
    """The positions of the data sets, or `None` for all."""


class Driver(abc.ABC, Generic[Modes, Answers]):
    """A subclass holds the data, and says how to run a search and a method on them.

    The last three steps have defaults for a single data set.
    """

    @abc.abstractmethod
    def search(self, attempt: Attempt) -> Modes:
        """Run the method's search on the chosen data sets."""

    @abc.abstractmethod
    def answer(self, attempt: Attempt, modes: Modes) -> Answers:
        """Run the method on the chosen data sets, from their modes."""

    @abc.abstractmethod
    def unsettled(self, answers: Answers) -> np.ndarray:
        """For each data set, whether a finer form of the method might do better."""

    def pieces(self, attempt: Attempt) -> Iterable[Attempt]:
        """Split an attempt into groups of data sets that are each run at once."""
        return [attempt]

    def chosen_modes(self, attempt: Attempt, modes: Modes) -> Modes:
        """The modes of the chosen data sets, from those of all."""
        return modes

    def merged(self, attempt: Attempt, answers: Answers, better: Answers) -> Answers:
        """The answers of all data sets, with `better` for the chosen ones."""
        return better

    def run(self, method: Method, modes: Modes | None = None) -> Answers:
        """The settled answers. `modes` are those of the method's search, if it has been run."""
        attempt = Attempt(method)
        # A refinement changes settings that are static, and so are part of the structure.
        first_search: object = jax.tree.structure(method.search)
        if modes is None:
            modes = self.search(attempt)
        answers = self.answer(attempt, modes)
        while (refined := attempt.method.refined()) is not None:
            if not len(chosen := np.flatnonzero(self.unsettled(answers))):
                break
            attempt = Attempt(refined, attempt.refinements + 1, chosen)
            has_first_search = first_search == jax.tree.structure(refined.search)
            for piece in self.pieces(attempt):
                starts = self.chosen_modes(piece, modes) if has_first_search else self.search(piece)
                answers = self.merged(piece, answers, self.answer(piece, starts))
        return answers
