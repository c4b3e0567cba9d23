"""A beacon slot in the UE's receiver, without its fault watch, beside that slot's FFTs alone."""

import time

import numpy as np
import scipy.fft

import bahw
from bahw.beams.codebook import Codebook
from bahw.config.receiver import receiver_settings
from bahw.phy.beacon import beacon_waveform
from bahw.ue.receiver import Receiver
from sim_backend.medium.medium import Medium

TIMED_SLOTS = range(40, 50)


def ue_slot(seed: int) -> tuple[float, float]:
    """Mean CPU seconds over slots 41 to 50 of `default`: the UE's, and the FFTs'.

    The UE's share runs from IQ to its decision and includes choosing the receive patterns.
    """
    scenario = bahw.load_scenario("default", [f"seed={seed}"])
    phy, medium = scenario.phy, Medium(scenario)
    transmitter = bahw.make_radio(scenario, "bs").capabilities.transmit
    beamformer = bahw.make_radio(scenario, "ue1").capabilities.receive
    bs, ue = medium.join("bs", transmitter, None), medium.join("ue1", None, beamformer)
    bs.transmit(0, beacon_waveform(phy))
    codebook = Codebook("constant-modulus", transmitter, scenario.bs.fingers, seed)
    receiver = Receiver(receiver_settings(scenario, "ue1"), transmitter.array, beamformer)
    ours_s, ffts_s = [], []
    for slot in range(TIMED_SLOTS.stop):
        now_ns, bs_weights = slot * scenario.frame_ns, codebook.weights(slot)
        started = time.process_time()
        ue_weights = receiver.next_weights(bs_weights)
        choosing_s = time.process_time() - started
        bs.set_weights(now_ns, "transmit", bs_weights)
        ue.set_weights(now_ns, "receive", ue_weights)
        iq = ue.capture(now_ns, phy.beacon_samples)

        started = time.process_time()
        receiver.hear(slot, bs_weights, ue_weights, iq)
        belief = receiver.belief()
        ours_s.append(choosing_s + time.process_time() - started)

        windows = iq.reshape(beamformer.chains, phy.beacon_symbols, -1)[..., phy.prefix_samples :]
        started = time.process_time()
        scipy.fft.fft(windows)
        ffts_s.append(time.process_time() - started)
        if slot in TIMED_SLOTS and belief is None:
            raise SystemExit(f"seed {seed} is not synchronised by slot {slot}")
    return np.mean(ours_s[TIMED_SLOTS.start :]), np.mean(ffts_s[TIMED_SLOTS.start :])
