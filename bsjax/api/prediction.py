"""`Prediction`: what `Fit.predict` returns."""

from typing import TYPE_CHECKING, Any

from bsjax.errors import DataError
from bsjax.text.digits import chance
from bsjax.text.prediction_text import SECTIONS, values_text
from bsjax.text.recorded import Recorded
from bsjax.text.tables import number, text_table, warning_lines

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_COUNTS = ("failures_by", "returns", "total_returns")
"""The sections that predict numbers of units, and not times."""


def _numbers(entry: dict[str, Any], *, whole: bool) -> list[str]:
    def shown(value: float | None, digits: int) -> str:
        return "infinite" if value is None and "never" in entry else number(value, digits)

    quantiles = entry["median"], *entry["intervals"]["hpd"]
    return [shown(entry["mean"], 4), *(shown(value, 0 if whole else 4) for value in quantiles)]


class Prediction(Recorded):
    """What `Fit.predict` found. Print it, or use `to_dict` and `to_frame`.

    `to_dict` has the lists `censored`, `ordered`, `remaining_life`, `new_unit`, `future`,
    `failures_by`, `returns` and `total_returns`. Each entry has `mean`, `sd`, `median` and
    `intervals`. An open gap's `upper` is `None`. Where a failure may never come, `never` is the
    chance of that, and what is infinite is `None`. In a regression, a censored unit's entry also
    has its `covariates`.
    """

    def __init__(self, record: dict[str, Any]) -> None:
        self._record = record

    def to_frame(self) -> "pd.DataFrame":
        """One row for each prediction, with its HPD interval."""
        import pandas as pd

        rows = [
            {"prediction": name}
            | {key: value for key, value in entry.items() if key not in ("intervals", "covariates")}
            | dict(zip(("hpd_lower", "hpd_upper"), entry["intervals"]["hpd"], strict=True))
            | {f"covariate[{key}]": value for key, value in entry.get("covariates", {}).items()}
            for name in SECTIONS
            for entry in self._record[name]
        ]
        return pd.DataFrame(rows)

    def plot(self) -> "Figure":
        """A matplotlib figure of the intervals for the censored units and for a new one."""
        from bsjax.plots import prediction

        if not self._record["censored"] and not self._record["new_unit"]:
            raise DataError("there is nothing to plot without censored units or a use condition.")
        return prediction.plot(self._record)

    def _text(self) -> str:
        record = self._record
        prior = "".join(f", {key} {record[key]}" for key in ("prior", "objective") if key in record)
        blocks = [f"{record['family']} by {record['method']}{prior}"]
        if "use" in record:
            blocks[0] += f"\nNew units are at {values_text(record['use'])}."
        for name, (title, label) in SECTIONS.items():
            # A unit that is alone in its gap is already listed under the censored units.
            entries = [e for e in record[name] if name != "ordered" or e["count"] > 1]
            level, never = f"{100 * record['level']:g}%", any("never" in e for e in entries)
            header = [title, "mean", "median", f"{level} HPD lower", "upper"]
            rows = [
                [
                    f"{entry['group']}: {label(entry)}" if "group" in entry else label(entry),
                    *_numbers(entry, whole=name in _COUNTS),
                ]
                for entry in entries
            ]
            if never:
                header.append("chance of never")
                for row, entry in zip(rows, entries, strict=True):
                    row.append(chance(entry.get("never", 0.0), 3))
            if rows:
                blocks.append(text_table(header, rows))
        return "\n\n".join([*blocks, *filter(None, ["\n".join(warning_lines(record["warnings"]))])])
