"""All that a receiver is told. It has no way to the scenario, and so none to the channel."""

from dataclasses import dataclass

from bahw.beams.custom import CodebookSource
from bahw.estimation.alignment import Estimator
from bahw.phy.frame import Frame


@dataclass(frozen=True)
class ReceiverSettings:
    """The estimator remembers `search_memory_slots` (all if None) without a link,
    and about `tracking_memory_slots` with one. `pattern_seed` seeds its adaptive patterns."""

    frame: Frame
    estimator: str | type[Estimator]
    adaptive: bool
    codebook: CodebookSource
    fingers: int
    codebook_seed: int
    pattern_seed: int
    search_memory_slots: int | None
    tracking_memory_slots: int
    burst_pairs: int = 0

    @property
    def takes_bursts(self) -> bool:
        """The exhaustive estimator does not, since it must choose the beams of every slot."""
        return self.estimator != "exhaustive"
