"""Every number by which a connected UE refines and tracks its link."""

from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True)
class TrackerParameters:
    """Times are in seconds and levels in dB. Evidence is counted in packets and beacons.

    benchmarks/link_quality.py measures them.
    """

    grant_interval_s: float
    """From one of a UE's packets to the next, when it is served alone."""
    recheck_blocked_s: float
    """Between pilots on a path that was once better than the held one."""
    recheck_runner_up_s: float
    """Between pilots on the second-best path."""
    fresh_s: float
    """An older pilot is not compared with a new one."""
    blocker_s: float
    """A link is not refined for so long after a better path went dark, in case that comes back."""
    follow_s: float
    """After its path has moved, the UE climbs in every grant for so long."""

    still_db: float = 0.8
    """Smaller steps between packets are noise: three times the scatter of a measured SNR."""
    slip_db: float = 0.7
    """A still link that falls so far under its best may be on a moving path."""
    moved_db: float = 0.5
    """A climb that then gains so much shows that it is."""
    least_shift_db: float = 1.5
    """A smaller change of level is no change of the scene."""
    blocked_db: float = 10.0
    """A larger one is a blocker that has come or left."""
    fading_packets: int = 6
    """Rayleigh fading drops 10 dB once in ten packets, so six in a row once in a million."""

    same_path_margin_db: float = 0.1
    """By which a pair on the held path must measure better."""
    path_margin_db: float = 0.5
    """The same for another path, while refining."""
    refined_path_margin_db: float = 1.5
    """And once refined."""
    standard_errors: float = 1.5
    """In fading, the gain must exceed its margin by so many."""
    climb_rival_db: float = 1.5
    """A path this close under the held one may be ahead at its peak, so it is climbed too."""
    least_climb_db: float = 0.2
    """A climb ends when its next pilot promises less."""
    least_fading_climb_db: float = 0.6

    possible: float = 0.1
    """The probability of being best that earns a pair a pilot, while refining."""
    likely: float = 0.2
    """The same once refined."""
    possible_db: float = 6.0
    """Under the best, in their place, for an estimator that gives no probabilities."""
    most_candidates: int = 4
    false_lead_db: float = 10.0
    """Each suggestion that measures so far under the held pair doubles the wait for the next."""

    unsure_beacons: int = 12
    """An unsure UE waits so long before it climbs, or leaves a path that works."""
    sure_looks: int = 3
    """Grants in which the estimator must be sure: one look at a sampled confidence may be lucky."""
    very_sure: float = 0.99
    very_sure_beacons: int = 20
    """In a still room a wrong link is nearly always a stronger path that no beacon has met yet.
    So with `ue.confidence` at c, the UE waits until the confidence is 1 - (1 - c) / 5 or
    `very_sure`, whichever is less, but for no more than so many beacons."""
    unsure_grants: int = 80
    """After so many grants a UE that is still not sure takes its link as refined."""

    @classmethod
    def at(cls, grant_interval_s: float) -> Self:
        """The times that suit radios of this pace. A pilot costs airtime in proportion to it."""
        return cls(
            grant_interval_s,
            recheck_blocked_s=7.5 * grant_interval_s,
            recheck_runner_up_s=31.5 * grant_interval_s,
            fresh_s=128 * grant_interval_s,
            blocker_s=32 * grant_interval_s,
            follow_s=8 * grant_interval_s,
        )
