"""The scenario's own scheme on time-domain samples, and when it takes them."""

from collections.abc import Sequence

from bahw.config.receiver import receiver_settings
from bahw.config.scenario import BS, Scenario
from bahw.phy.beacon import beacon_waveform
from bahw.receiver.pipeline import Receiver
from sim_backend.experiments.link import UE, Choice, Link
from sim_backend.medium.medium import Medium
from sim_backend.shortcut import unmodelled


def keys_needing_iq(scenario: Scenario) -> list[str]:
    """The settings whose effect the short cut would miss.

    The short cut stands for a synchronised UE, so offsets that its search removes do not count.
    """
    bs, ue = scenario.bs.impairments, scenario.ue_settings(UE).impairments
    searched_hz = scenario.frame.max_offset_subcarriers * scenario.frame.subcarrier_spacing_hz
    removed = {"timing_offset_s"}
    if abs(bs.carrier_offset_hz - ue.carrier_offset_hz) <= searched_hz:
        removed.add("carrier_offset_hz")
    return [key for key in unmodelled(scenario, UE) if key.rpartition(".")[2] not in removed]


def on_iq(link: Link, slots: Sequence[int]) -> list[Choice | None]:
    """The UE's choice after each number of slots; None while it has not found the beacon.

    Every impairment of both radios acts, and the UE is told nothing: it runs the daemon's own
    receiver, which searches for the BS's offsets and measures the noise.
    """
    scenario, bs, ue = link.scenario, link.transmitter, link.receiver
    medium = Medium(scenario, channels=[link.channel])
    bs_port, ue_port = medium.join(BS, bs, None), medium.join(UE, None, ue)
    bs_port.transmit(0, bs.mixer.T @ beacon_waveform(scenario.phy))
    receiver = Receiver(receiver_settings(scenario, UE), bs.array, ue)
    choices: list[Choice | None] = []
    for slot in range(slots[-1]):
        start_ns = slot * scenario.frame_ns
        bs_weights = bs.realise(link.bs_codebook.weights(slot))
        bs_streams = bs.streams(bs_weights)
        ue_weights = ue.realise(receiver.next_weights(bs_streams))
        bs_port.set_weights(start_ns, "transmit", bs_weights)
        ue_port.set_weights(start_ns, "receive", ue_weights)
        iq = ue_port.capture(start_ns, scenario.phy.beacon_samples)
        receiver.hear(slot, bs_streams, ue.streams(ue_weights), ue.streams(iq))
        if slot + 1 in slots:
            found = receiver.alignment
            choices.append(Choice.of(found) if found else None)
    return choices
