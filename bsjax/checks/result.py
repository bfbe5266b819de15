"""What the results of the fit checks share."""

import abc
from typing import TYPE_CHECKING, Any

from bsjax.data.lifetimes import Lifetimes
from bsjax.text.fit_text import data_lines
from bsjax.text.recorded import Recorded
from bsjax.text.tables import strict_json, warning_lines

if TYPE_CHECKING:
    import pandas as pd


class CheckResult(Recorded):
    """A record in plain types, which prints under a note of how the data were understood."""

    def __init__(self, data: Lifetimes, record: dict[str, Any], warnings: list[str]) -> None:
        shared = {
            "warnings": [
                *data.source.warnings,
                *(w[0].upper() + w[1:] for w in warnings),
            ],
            "read": data.source.summary(),
            "units": data.units,
            "failures": data.failures,
        }
        self._data = data
        self._record: dict[str, Any] = strict_json({"status": "ok"} | shared | record)

    @abc.abstractmethod
    def _body(self) -> list[str]:
        """The lines between the note on the data and the warnings."""

    def _text(self) -> str:
        sections = data_lines(self._data), self._body(), warning_lines(self.warnings)
        return "\n\n".join("\n".join(lines) for lines in sections if lines)


class TableOfTests(CheckResult):
    """A result whose record holds several tests."""

    @property
    def tests(self) -> dict[str, dict[str, Any]]:
        """By name, each test's `statistic`, its `p_value` and that value's Monte Carlo error."""
        tests: dict[str, dict[str, Any]] = self.to_dict()["tests"]
        return tests

    def to_frame(self) -> "pd.DataFrame":
        """One row for each test and group."""
        import pandas as pd

        return pd.DataFrame.from_dict(self.tests, orient="index", dtype=float).rename_axis("test")
