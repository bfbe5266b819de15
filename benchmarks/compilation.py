"""How long JAX spends on tracing, lowering and compiling."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import jax.monitoring

_STAGES = {
    "/jax/core/compile/jaxpr_trace_duration": "tracing",
    "/jax/core/compile/jaxpr_to_mlir_module_duration": "lowering",
    "/jax/core/compile/backend_compile_duration": "compiling",
}
STAGES = tuple(_STAGES.values())


@dataclass
class Log:
    spans: list[tuple[float, float, str]] = field(default_factory=list)

    def record(self, event: str, start: float, end: float, **_: object) -> None:
        if event in _STAGES:
            self.spans.append((start, end, _STAGES[event]))

    def seconds(self) -> dict[str, float]:
        """By stage. Spans nest and overlap, so each moment goes to the span that began first."""
        totals, reached = dict.fromkeys(STAGES, 0.0), -math.inf
        for start, end, stage in sorted(self.spans):
            totals[stage] += max(0.0, end - max(start, reached))
            reached = max(reached, end)
        return totals


@contextlib.contextmanager
def logged() -> Iterator[Log]:
    log = Log()
    listener = log.record
    jax.monitoring.register_event_time_span_listener(listener)
    try:
        yield log
    finally:
        jax.monitoring.unregister_event_time_span_listener(listener)
