"""What `best_plan` and `sample_size` return."""

import abc
import textwrap
from typing import TYPE_CHECKING, Any

from bsjax.planning.search import plan_count
from bsjax.schemes import FirstFailure, Progressive
from bsjax.schemes.progressive import Removals, plan_text
from bsjax.text.digits import chance
from bsjax.text.recorded import Recorded
from bsjax.text.tables import number, strict_json, text_table, warning_lines

if TYPE_CHECKING:
    import pandas as pd

_WIDTH = 96
_LONGEST_PLAN = 36


class Result(Recorded, abc.ABC):
    """A planned test. `meaning` explains its criterion or its precision in the printed text."""

    def __init__(self, record: dict[str, Any], meaning: str) -> None:
        self._record: dict[str, Any] = strict_json(record)
        self._meaning = meaning

    @abc.abstractmethod
    def _blocks(self) -> list[str]:
        """The paragraphs of the printed text, between the law and the warnings."""

    @property
    def _n(self) -> int:
        """The number of units, or of sets in a first-failure test."""
        return int(self._record.get("sets", self._record["units"]))

    def _scheme(self, removals: Removals) -> Progressive:
        record = self._record
        if "sets" in record:
            return FirstFailure(
                removals, record["set_size"], n=self._n, failures=record["failures"]
            )
        return Progressive(removals, n=self._n, failures=record["failures"])

    def _text(self) -> str:
        record = self._record
        law = ", ".join(f"{name} {value:.5g}" for name, value in record["law"].items())
        if record["draws"] > 1:
            law = f"averaged over {record['draws']:,} draws, with medians {law}"
        first, *rest = self._blocks()
        blocks = [f"{record['family']}, {law}\n{first}", *rest]
        return "\n\n".join(filter(None, [*blocks, "\n".join(warning_lines(self.warnings))]))


def _number_or_inf(value: float | None) -> str:
    """A recorded number as text. A record holds infinity as `None`."""
    return "inf" if value is None else number(value)


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def _plan_count_text(plans: int) -> str:
    digits = str(plans)
    return f"{plans:,}" if len(digits) <= 12 else f"over 10^{len(digits) - 1}"


class BestPlan(Result):
    """The best removal plan beside the usual ones. Print it for a table."""

    @property
    def scheme(self) -> Progressive:
        """The best plan, ready to simulate."""
        return self._scheme(self._record["plans"]["best"]["removals"])

    def to_frame(self) -> "pd.DataFrame":
        """One row for the best plan and for each usual one."""
        import pandas as pd

        frame = pd.DataFrame.from_dict(self._record["plans"], orient="index").rename_axis("plan")
        for column in ("value", "duration"):
            frame[column] = frame[column].astype(float).fillna(float("inf"))
        return frame.assign(removals=frame["removals"].map(plan_text))

    def _row(self, name: str, plan: dict[str, Any]) -> list[str]:
        removals, note = plan_text(plan["removals"]), ""
        if name != "best":
            removals = textwrap.shorten(removals, _LONGEST_PLAN, placeholder=" ...")
            if plan["removals"] == self._record["plans"]["best"]["removals"]:
                note = "the best"
            elif not plan["within_limit"]:
                note = "too long"
            elif plan["tied"]:
                note = "tied"
        # Tied plans differ only by the error of the arithmetic.
        efficiency = chance(1.0 if plan["tied"] else plan["efficiency"], 2, percent=True)
        return [
            name,
            removals,
            _number_or_inf(plan["value"]),
            efficiency,
            _number_or_inf(plan["duration"]),
            note,
        ]

    def _search_summary(self) -> str:
        record = self._record
        scored, tied = record["scored"], record["tied"]
        possible = plan_count(self._n, record["failures"])
        if possible == 1:
            return "There is only one plan."
        if record["search"] == "exhaustive":
            text = f"Exhaustive search of all {scored:,} plans."
        else:
            text = (
                f"Heuristic (beam) search of {scored:,} out of {_plan_count_text(possible)} plans: "
                "a better one may exist."
            )
        if tied > 1:
            who = "All that were scored tie" if tied == scored else f"{tied:,} tie for best"
            text += f" {who}, and the shortest is shown."
        return text

    def _blocks(self) -> list[str]:
        record = self._record
        test = _counted(record["units"], "unit")
        if "sets" in record:
            test = f"{_counted(record['sets'], 'set')} of {record['set_size']:,} units"
        test += f", {_counted(record['failures'], 'failure')}"
        if record["max_duration"] is not None:
            test += f", expected duration at most {record['max_duration']:g}"
        removals = "sets removed" if "sets" in record else "removals"
        header = ["plan", removals, "criterion", "efficiency", "expected duration", ""]
        rows = [self._row(name, plan) for name, plan in record["plans"].items()]
        return [
            f"{test}\ncriterion {record['criterion']}: {self._meaning}",
            text_table(header, rows, (0, 1, 5)),
            textwrap.fill(self._search_summary(), _WIDTH),
        ]


class SampleSize(Result):
    """The smallest test that gives a stated precision. Print it for a table."""

    @property
    def scheme(self) -> Progressive:
        """The test, with its `n`, `failures` and `removals`."""
        return self._scheme(self._record["removals"])

    def to_frame(self) -> "pd.DataFrame":
        """One row, with the test and the precision that it achieves."""
        import pandas as pd

        return pd.DataFrame(
            [{k: v for k, v in self._record.items() if not isinstance(v, dict | list)}]
        )

    def _blocks(self) -> list[str]:
        record = self._record
        row = [f"{record['units']:,}", f"{record['failures']:,}", record["removals"]]
        row += [number(record["achieved"], 4)]
        row += ["-" if record["extrapolated"] else _number_or_inf(record["duration"])]
        header = ["units", "failures", "removals", "precision", "expected duration"]
        if "sets" in record:
            header, row = [f"sets of {record['set_size']:,}", *header], [f"{self._n:,}", *row]
        lower, upper = map(_number_or_inf, record["interval"])
        return [
            f"a {100 * record['level']:g}% interval for {record['quantity']} {self._meaning}",
            text_table(header, [row], (header.index("removals"),)),
            f"An estimate of {_number_or_inf(record['value'])} would have the interval "
            f"{lower} to {upper}.",
        ]
