"""Kinds of interval."""

from bsjax.methods.intervals.bootstrap import BootstrapInterval
from bsjax.methods.intervals.percentile import Percentile
from bsjax.methods.intervals.studentised import Studentised

BOOTSTRAP_INTERVALS: dict[str, BootstrapInterval] = {
    kind.name: kind for kind in (Percentile(), Studentised())
}
