"""The truth for a UE that runs through the daemons."""

from bahw.antenna.array import Array
from bahw.beams.beamformer import Beamformer
from bahw.config.scenario import BS, Scenario
from bahw.radio.backends import make_radio
from sim_backend.channels.channel import Channel
from sim_backend.scoring.truth import GroundTruth, Scorer


def truth_in_run(scenario: Scenario, channel: Channel, frame: int) -> GroundTruth:
    """Over the frames that the UE remembers at `frame`.

    A virtual board corrects its elements by a calibration, so its array counts as perfect.
    """
    ue_id = channel.ue_id
    emulated = all(scenario.node(name).radio.backend == "emulated" for name in (BS, ue_id))
    transmitter = receiver = None
    if emulated:
        transmitter = make_radio(scenario, BS).capabilities.transmit
        receiver = make_radio(scenario, ue_id).capabilities.receive
    ends = _or_ideal(transmitter, channel.bs_array), _or_ideal(receiver, channel.ue_array)
    first = max(0, frame + 1 - scenario.ue_settings(ue_id).memory_slots)
    scorer = Scorer(channel, *ends, scenario.seed if emulated else None)
    return scorer.over(range(first, frame + 1))


def _or_ideal(beamformer: Beamformer | None, array: Array) -> Beamformer:
    """A radio may have joined with another array than the air's scenario gives it."""
    return beamformer if beamformer and beamformer.array == array else Beamformer(array)
