import numpy as np
import pytest

from bahw import load_scenario
from bahw.faults.blockage import blocked
from bahw.faults.readings import Rows
from bahw.faults.watcher import Watcher
from bahw.phy.beacon import beacon_waveform, demodulate_beacon
from sim_backend.experiments.trials import Experiment
from sim_backend.medium.medium import NOISE_POWER, Medium
from tests.support.iq_beacons import true_offsets

UE, BS = "ue.impairments.", "bs.impairments."


def watch(*changes, scenario="bench", readings=100, receiver=lambda iq, slot: iq):
    """A watcher that has seen the two codebooks. `receiver` stands for a lab's own radio."""
    link = Experiment(load_scenario(scenario, changes), [1]).link(0)
    bs, ue, frame = link.transmitter, link.receiver, link.scenario.phy
    medium, offsets = Medium(link.scenario), true_offsets(*link.channel.impairments)
    sender, listener = medium.join("bs", bs, None), medium.join("ue1", None, ue)
    sender.transmit(0, bs.mixer.T @ beacon_waveform(frame))
    watcher = Watcher(bs.array, ue)
    for slot in range(readings):
        time_ns = slot * link.scenario.frame_ns
        sent = bs.realise(link.bs_codebook.weights(slot))
        heard = ue.realise(link.ue_codebook.weights(slot))
        sender.set_weights(time_ns, "transmit", sent)
        listener.set_weights(time_ns, "receive", heard)
        iq = receiver(listener.capture(time_ns, frame.beacon_samples), slot)
        beacon = demodulate_beacon(frame, ue.streams(iq), offsets)
        watcher.see_samples(iq)
        weights = bs.streams(sent), ue.streams(heard)
        watcher.add(*weights, beacon.symbols, beacon.noise_power, time_ns / 1e9)
    return watcher


def said(watcher):
    return {warning.cause: warning.message for warning in watcher.warnings()}


@pytest.mark.parametrize(
    ("change", "cause", "words"),
    [
        (UE + "clip_dbfs=-66", "clipping", "rail at -66 dBFS"),
        (UE + "gain_control=1", "gain-control", "lower in strong readings"),
        (UE + "ignored_beams=1", "not-steering", "but not the UE's"),
        (BS + "ignored_beams=1", "not-steering", "but not the BS's"),
        (UE + "leakage_db=-15", "leakage", "one steady level"),
        (BS + "late_beams=1", "stale-beams", "readings fit the BS's earlier"),
        (UE + "settling_s=0.5 ms", "stale-beams", "the UE's earlier"),
        (UE + "turned_deg=180", "calibration", "UE's elements 8 to 15"),
        ("channel.paths=[{aoa_deg: -30, aoa_rate_deg_s: 600}]", "motion", "at the UE"),
    ],
)
def test_a_severe_fault_is_named_and_no_other(change, cause, words):
    messages = said(watch(change))
    assert list(messages) == [cause]
    assert words in messages[cause]


@pytest.mark.parametrize(
    "changes",
    [
        [],
        ["channel.paths=[]"],
        ["channel.snr_db=40", UE + "iq_gain_imbalance_db=1", BS + "amplifier_backoff_db=3"],
        ["channel.snr_db=30", UE + "adc_bits=4", UE + "phase_noise_linewidth_hz=1 kHz"],
        ["channel.snr_db=40", "frame.comb_size=1"],
        ["channel.fading=common", "channel.model=cdl"],
        ["channel.blockages=[{path: 0, start_s: 0.03, stop_s: 0.045}]"],
        [
            "channel.blockages=[{path: 0, start_s: 0.03}]",
            "channel.paths=[{aoa_deg: 0, aod_deg: 5}, {aoa_deg: 20, aod_deg: 5, power_db: -3}]",
        ],
    ],
)
def test_a_sound_bench_gets_no_warning(changes):
    assert said(watch(*changes)) == {}


def test_a_blockage_is_found_to_the_reading():
    passing = "channel.blockages=[{path: 0, start_s: 0.021, stop_s: 0.058, loss_db: 25}]"
    watcher = watch(passing, "channel.paths=[{power_db: 0}]", "channel.snr_db=15")
    rows = Rows(watcher._arrays, watcher.forget())
    shaded, fit = blocked(rows, rows.sound)
    assert np.flatnonzero(shaded.shade < 1).tolist() == list(range(21, 58))
    assert fit.evidence > rows.sound.evidence + 30


def test_two_stuck_arrays_read_alike():
    stuck = UE + "ignored_beams=1", BS + "ignored_beams=1", "channel.snr_db=20"
    assert "all read alike" in said(watch(*stuck, readings=30))["not-steering"]


def test_saturation_with_no_rail_is_named_by_its_distortion():
    def soft(iq, slot):
        knee = 6 * NOISE_POWER**0.5
        return knee * (np.tanh(iq.real / knee) + 1j * np.tanh(iq.imag / knee))

    assert "distortion" in said(watch("channel.snr_db=10", receiver=soft))["clipping"]


def test_captures_that_waited_in_a_queue_are_stale():
    queue = []

    def queued(iq, slot):
        queue.append(iq)
        return queue[max(slot - 3, 0)]

    assert "both ends'" in said(watch(receiver=queued))["stale-beams"]


def test_bursts_of_interference_are_not_automatic_gain():
    rng = np.random.default_rng(1)

    def jammed(iq, slot):
        noise = rng.normal(0, 10 * NOISE_POWER**0.5, (*iq.shape, 2)) @ [1, 1j]
        return iq + noise * (slot % 3 == 0)

    assert said(watch(receiver=jammed)) == {}


def test_a_live_loop_is_asked_to_check_ever_more_seldom():
    watcher, due = watch(readings=0), []
    assert watcher.warnings() == ()
    for count in range(1, 600):
        watcher.add(np.ones((1, 16)), np.ones((1, 16)), np.ones((1, 1, 3, 14), complex), 1.0, count)
        if watcher.due:
            due.append(count)
            assert watcher.warnings() == ()
    assert due == [256, 512]
