"""The rows of analysis.csv and rivals.csv."""

from collections.abc import Iterable, Iterator

from bsjax.methods.intervals import INTERVALS
from bsjax.study.storage.summary import Row
from bsjax.text.fit_text import interval_ends
from bsjax.text.recorded import Record

ANALYSIS_COLUMNS = (
    *("data", "sample", "method", "prior", "loss", "quantity"),
    *("estimate", "se", "interval", "lower", "upper"),
    *("label", "options", "risk", "mcse", "ess", "r_hat", "status", "notes"),
)
_NUMBERS = ("estimate", "se", "risk", "mcse", "ess", "r_hat")


def options_text(fit: Record) -> str:
    return ", ".join(f"{name} = {value}" for name, value in fit["options"].items())


def quantity_names(data_set: Record) -> list[str]:
    """The model's parameters, and every other quantity that some fit of these data has."""
    results = (fit["result"] for sample in data_set["samples"] for fit in sample["fits"])
    named = [name for result in results for name in result.get("estimates", ())]
    return list(dict.fromkeys(named or data_set["parameters"]))


def _fit_rows(result: Record, quantities: list[str]) -> Iterator[Row]:
    if "estimates" not in result:
        for name in quantities:
            yield {"quantity": name, "status": result["status"], "notes": result["reason"]}
    for name, entry in result.get("estimates", {}).items():
        row = {"quantity": name, "status": entry["status"], "notes": "; ".join(entry["cautions"])}
        row |= {key: entry.get(key) for key in _NUMBERS}
        for kind in [kind for kind in INTERVALS if kind in entry["intervals"]] or [""]:
            lower, upper = interval_ends(entry, kind, result.get("bound") if kind else None)
            yield row | {"interval": kind, "lower": lower, "upper": upper}


def analysis_rows(data_sets: Iterable[Record]) -> Iterator[Row]:
    """One row for each sample, method, quantity and kind of interval."""
    for data_set in data_sets:
        quantities = quantity_names(data_set)
        for sample in data_set["samples"]:
            for fit in sample["fits"]:
                labels = {"data": data_set["label"], "sample": sample["name"]}
                labels |= {key: fit[key] for key in ("method", "prior", "loss", "label")}
                labels["options"] = options_text(fit)
                yield from (labels | row for row in _fit_rows(fit["result"], quantities))


def rival_rows(data_sets: Iterable[Record]) -> Iterator[Row]:
    """One row for each family, the best first. A parameter's error is in `NAME_se`."""
    for data_set in data_sets:
        if data_set["rivals"] is None:
            continue
        result = data_set["rivals"]["result"]
        for family in [*result.get("families", [result]), *result.get("left_out", [])]:
            row = {"data": data_set["label"]}
            row |= {key: x for key, x in family.items() if not isinstance(x, dict | list)}
            for name, entry in (family.get("estimates") or {}).items():
                column = f"parameter_{name}" if name in row else name
                row |= {column: entry["estimate"], f"{column}_se": entry["se"]}
            yield row
