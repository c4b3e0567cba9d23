"""Every check on a scenario that needs no device."""

from collections.abc import Sequence

from bahw.beams.beamformer import Beamformer
from bahw.beams.custom import is_built_in, open_codebook
from bahw.config.scenario import BS, Scenario
from bahw.daemons.radio_use import bs_transmitter, ue_receiver
from bahw.daemons.waveform import waveform_class
from bahw.estimation.methods import estimator_class
from bahw.radio.backends import make_radio
from bahw.radio.bursts import check_bursts
from sim_backend.channels.build import check_channel


def check_scenario(scenario: Scenario, ue_ids: Sequence[str]) -> None:
    """Raise `InputError` for what the schema cannot see: radios, plug-ins and channels."""
    bs = make_radio(scenario, BS)
    _check_codebook(scenario, BS, bs_transmitter(bs))
    check_bursts(bs)
    for ue_id in ue_ids:
        _check_codebook(scenario, ue_id, ue_receiver(make_radio(scenario, ue_id)))
        estimator_class(scenario.ue_settings(ue_id).estimator)
        check_channel(scenario, ue_id)
    if waveform := scenario.link.waveform:
        for name in (BS, *ue_ids):
            waveform_class(make_radio(scenario, name), waveform)


def _check_codebook(scenario: Scenario, name: str, beamformer: Beamformer) -> None:
    node = scenario.node(name)
    codebook = open_codebook(node.codebook, beamformer, node.fingers, scenario.codebook_seed(name))
    if not is_built_in(node.codebook):
        codebook.weights(0)
