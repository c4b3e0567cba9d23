"""Tones on bare radios, for the tests of their drivers."""

from bahw.bench import aiming
from bahw.bench.sounder import RadioSounder, beamformer_of
from bahw.bench.tone import SteadyTone


def send_tone(radio, amplitude):
    radio.transmit(SteadyTone(radio.scenario.phy, amplitude).waveform(radio.capabilities.transmit))


def widest_beam(radio, direction):
    radio.set_weights(direction, aiming.widest_beam(beamformer_of(radio, direction)))


def tone_sounder(source, listener, amplitude):
    return RadioSounder(source, listener, SteadyTone(listener.scenario.phy, amplitude))
