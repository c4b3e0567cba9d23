"""What finding the BS's offsets costs a UE, in slots and in CPU time, on the emulator's IQ.

OPENBLAS_NUM_THREADS=1 python benchmarks/synchronisation.py [TRIALS] [--tune]

--tune compares values of the least probability at which a lead is followed, on another seed.
"""

import sys
import time
from collections.abc import Callable

import numpy as np
import scipy.fft

from bahw.config.loading import load_scenario
from bahw.config.receiver import receiver_settings
from bahw.config.trial import UE
from bahw.phy import synchroniser
from bahw.phy.beacon import beacon_waveform
from bahw.phy.synchroniser import Synchroniser
from bahw.ue.receiver import Receiver
from sim_backend.experiments.link import TrialLink
from sim_backend.experiments.trials import Experiment
from sim_backend.medium.medium import Medium

MOST_SLOTS = 500
OFFSET = "ue.impairments.carrier_offset_hz"
FAR = [f"{OFFSET}=1632 kHz", "ue.impairments.clock_offset_ppm=40"]
WEAK = "channel.snr_db=-45"
CASES = {
    "shared reference": [f"{OFFSET}=0", "frame.max_offset_subcarriers=0"],
    "0.3 subcarriers": [f"{OFFSET}=144 kHz"],
    "3.4 subcarriers, 40 ppm, mirrored": [*FAR, "ue.impairments.mirrored=true"],
    "3.4 subcarriers, 40 ppm, 50 kHz linewidth": [
        *FAR,
        "ue.impairments.phase_noise_linewidth_hz=50 kHz",
    ],
    "-45 dB, shared reference": [f"{OFFSET}=0", "frame.max_offset_subcarriers=0", WEAK],
    "-45 dB, 0.3 subcarriers": [f"{OFFSET}=144 kHz", WEAK],
}


def slots_needed(link: TrialLink) -> tuple[float, float]:
    """Slots until the UE has locked, and until it is confident enough to ask for access."""
    scenario, sender, beamformer = link.scenario, link.transmitter, link.receiver
    medium = Medium(scenario, channels=[link.channel])
    bs, ue = medium.join("bs", sender, None), medium.join(UE, None, beamformer)
    bs.transmit(0, sender.mixer.T @ beacon_waveform(scenario.phy))
    receiver = Receiver(receiver_settings(scenario, UE), sender.array, beamformer)
    locked = np.inf
    for slot in range(MOST_SLOTS):
        now_ns = slot * scenario.frame_ns
        bs_weights = sender.realise(link.bs_codebook.weights(slot))
        ue_weights = beamformer.realise(receiver.next_weights(sender.mixer @ bs_weights))
        bs.set_weights(now_ns, "transmit", bs_weights)
        ue.set_weights(now_ns, "receive", ue_weights)
        iq = beamformer.mixer @ ue.capture(now_ns, scenario.phy.beacon_samples)
        receiver.hear(slot, sender.mixer @ bs_weights, beamformer.mixer @ ue_weights, iq)
        if receiver.offsets and receiver.alignment:
            locked = min(locked, slot + 1)
            if receiver.alignment.confidence >= scenario.ue.confidence:
                return locked, slot + 1
    return min(locked, MOST_SLOTS), MOST_SLOTS


def push_times_s(rounds: int = 40) -> dict[str, float]:
    """Median CPU time of one slot's work, each kind taking turns with the others."""
    frame = load_scenario("default").phy
    parts = np.random.default_rng(1).standard_normal((2, 2 * frame.beacon_samples), np.float32)
    noise = parts.view(np.complex64)
    beacon = noise + np.resize(beacon_waveform(frame).sum(axis=0), noise.shape)
    windows = beacon.reshape(-1, frame.symbol_samples)[:, frame.prefix_samples :]
    locked = Synchroniser(frame)
    locked.push(beacon, 0)

    def search() -> None:
        Synchroniser(frame).push(noise, 0)

    work: dict[str, Callable[[], object]] = {
        "28 FFTs, scipy, complex64": lambda: scipy.fft.fft(windows),
        "28 FFTs, numpy, complex64": lambda: np.fft.fft(windows),
        "push, locked, beacon in every slot": lambda: locked.push(beacon, 0),
        "push, searching": search,
    }
    times: dict[str, list[float]] = {name: [] for name in work}
    for _ in range(rounds):
        for name, job in work.items():
            started = time.process_time()
            for _ in range(10):
                job()
            times[name].append((time.process_time() - started) / 10)
    return {name: float(np.median(each)) for name, each in times.items()}


def weak_share(scheme: str, trials: int, seed: int = 1) -> float:
    """The share within 3 dB after 20 slots at -39 dB."""
    scenario = load_scenario("default", ["channel.snr_db=-39", f"seed={seed}"])
    return float(Experiment(scenario, [20], scheme).run(range(trials)).within_3db.mean())


def tune(trials: int) -> None:
    for synchroniser.LEAST_LEAD in (0.0, 0.04, 0.1, 0.3, 2.0):
        print(f"{synchroniser.LEAST_LEAD:5}: {weak_share('beacon-iq', trials, seed=77):.2f}")


def main(trials: int) -> None:
    for scheme in ("beacon", "beacon-iq"):
        print(f"-39 dB, 20 slots, within 3 dB, {scheme}: {weak_share(scheme, 6 * trials):.2f}")
    print(f"{'slots: median, mean':44}{'to lock':>12}{'to confidence':>16}")
    for name, changes in CASES.items():
        experiment = Experiment(load_scenario("default", changes), [MOST_SLOTS])
        lock, confident = np.transpose([slots_needed(experiment.link(k)) for k in range(trials)])
        print(
            f"{name:44}{np.median(lock):6.1f}{lock.mean():6.1f}"
            f"{np.median(confident):10.1f}{confident.mean():6.1f}",
            flush=True,
        )
    for name, seconds in push_times_s().items():
        print(f"{name:44}{seconds * 1e6:9.0f} us")


if __name__ == "__main__":
    counts = [int(word) for word in sys.argv[1:] if word != "--tune"]
    (tune if "--tune" in sys.argv else main)(counts[0] if counts else 50)
