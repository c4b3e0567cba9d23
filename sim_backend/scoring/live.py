"""The truth for the UEs that run through the daemons."""

from dataclasses import replace
from functools import lru_cache

from bahw.antenna.array import Array
from bahw.beams.beamformer import Beamformer
from bahw.config.node import PluginRadioSettings
from bahw.config.scenario import BS, Scenario
from bahw.radio.backends import make_radio
from sim_backend.channels.channel import Channel
from sim_backend.scoring.truth import GroundTruth, Scorer

_SCORERS_KEPT = 64


class LiveScoring:
    """A virtual board corrects its elements by a calibration, so they count as perfect."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._scorer = lru_cache(_SCORERS_KEPT)(self._make_scorer)  # a dashboard asks often

    def truth(self, channel: Channel, frame: int) -> GroundTruth:
        """Over the frames that the UE remembers at `frame`."""
        first = max(0, frame + 1 - self._scenario.ue_settings(channel.ue_id).memory_slots)
        return self._scorer(channel).over(range(first, frame + 1))

    def _make_scorer(self, channel: Channel) -> Scorer:
        scenario, ue_id = self._scenario, channel.ue_id
        ends = self._beamformer(BS, channel.bs_array), self._beamformer(ue_id, channel.ue_array)
        emulated = all(scenario.node(name).radio.backend == "emulated" for name in (BS, ue_id))
        return Scorer(channel, *ends, scenario.seed if emulated else None)

    def _beamformer(self, name: str, array: Array) -> Beamformer:
        """The scenario's hardware on the array that joined the air, or else ideal hardware."""
        if not isinstance(self._scenario.node(name).radio, PluginRadioSettings):
            capabilities = make_radio(self._scenario, name).capabilities
            own = capabilities.transmit if name == BS else capabilities.receive
            if own and type(own.array) is type(array) and own.array.elements == array.elements:
                return replace(own, array=array)
        return Beamformer(array)
