"""The truth for the UEs that run through the daemons."""

import bisect
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

from bahw.antenna.array import Array
from bahw.arrays import Real
from bahw.beams.beamformer import Beamformer
from bahw.config.node import PluginRadioSettings
from bahw.config.scenario import BS, Scenario
from bahw.radio.backends import make_radio
from sim_backend.channels.channel import Channel
from sim_backend.scoring.truth import GroundTruth, Scorer

_SCORERS_KEPT = 64
MOST_SCORED_FRAMES = 1000


class LiveScoring:
    """A calibration corrects the phases of a virtual board's elements, but not their gains.

    `board_gains` has those, for each node that has joined the air.
    """

    def __init__(self, scenario: Scenario, board_gains: Mapping[str, Real]) -> None:
        self._scenario, self._board_gains = scenario, board_gains
        self._scorer = lru_cache(_SCORERS_KEPT)(self._make_scorer)  # a dashboard asks often

    def truth(self, channel: Channel, frame: int) -> GroundTruth:
        """Over the frames that the UE remembers at `frame`."""
        first = max(0, frame + 1 - self._scenario.ue_settings(channel.ue_id).memory_slots)
        return self._scorer(channel).over(range(first, frame + 1))

    def losses_db(
        self, channel: Channel, held: Sequence[tuple[int, Sequence[float] | None]], last_frame: int
    ) -> Iterator[float]:
        """Of the pair held as each frame began, against the best pair of that frame.

        `held` are pairs, or None for no link, each with the time from which it holds. Of a long
        run, `MOST_SCORED_FRAMES` evenly spaced frames stand for all.
        """
        if not held:
            return
        frame_ns, times_ns = self._scenario.frame_ns, [time_ns for time_ns, _ in held]
        frames = range(max(0, times_ns[0] // frame_ns + 1), last_frame + 1)
        known: tuple[GroundTruth, Sequence[float], float] | None = None
        for frame in frames[:: math.ceil(len(frames) / MOST_SCORED_FRAMES) or 1]:
            pair = held[bisect.bisect_right(times_ns, frame * frame_ns) - 1][1]
            truth = self.truth(channel, frame)
            if pair is not None and (known is None or known[:2] != (truth, pair)):
                known = truth, pair, truth.loss_db(*pair)
            yield known[2] if known and pair is not None else math.inf

    def _make_scorer(self, channel: Channel) -> Scorer:
        scenario, ue_id = self._scenario, channel.ue_id
        ends = self._beamformer(BS, channel.bs_array), self._beamformer(ue_id, channel.ue_array)
        emulated = all(scenario.node(name).radio.backend == "emulated" for name in (BS, ue_id))
        gains = self._board_gains.get(BS), self._board_gains.get(ue_id)
        return Scorer(channel, *ends, scenario.seed if emulated else None, gains)

    def _beamformer(self, name: str, array: Array) -> Beamformer:
        """The scenario's hardware on the array that joined the air, or else ideal hardware."""
        if not isinstance(self._scenario.node(name).radio, PluginRadioSettings):
            capabilities = make_radio(self._scenario, name).capabilities
            own = capabilities.transmit if name == BS else capabilities.receive
            if own and type(own.array) is type(array) and own.array.elements == array.elements:
                return replace(own, array=array)
        return Beamformer(array)
