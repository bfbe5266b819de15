"""A record of how batches were run, for a study's manifest."""

import dataclasses


@dataclasses.dataclass
class Usage:
    useful_lanes: int = 0
    """The replicates that were computed."""
    all_lanes: int = 0
    """The same, with the padding that was computed beside them."""
    compilers: set[str] = dataclasses.field(default_factory=set)
    left_to_xla: dict[str, str] = dataclasses.field(default_factory=dict)
    """For each kind of work that XLA compiled, the reason."""
    fetched_bytes: int = 0
    """The bytes copied from accelerators to the host."""

    def add(self, other: "Usage") -> None:
        self.useful_lanes += other.useful_lanes
        self.all_lanes += other.all_lanes
        self.compilers |= other.compilers
        self.left_to_xla |= other.left_to_xla
        self.fetched_bytes += other.fetched_bytes

    def record(self) -> dict[str, object]:
        """The manifest's entries, or none if nothing was computed."""
        if not self.all_lanes:
            return {}
        return {
            "compiler": " and ".join(sorted(self.compilers)),
            "left_to_xla": dict(sorted(self.left_to_xla.items())),
            "useful_lanes": round(self.useful_lanes / self.all_lanes, 4),
            "fetched_bytes": self.fetched_bytes,
        }
