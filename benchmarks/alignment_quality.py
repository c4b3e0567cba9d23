"""How often the likelihood estimator is within 3 dB of the best pair, and whether it knows.

    OPENBLAS_NUM_THREADS=1 python benchmarks/alignment_quality.py [--trials 500] [PART ...]

Everything starts from the `default` scenario, with a synchronised UE. The estimator was tuned on
other seeds.
"""

import argparse
from collections.abc import Iterator
from itertools import islice

import numpy as np

from bahw.config.loading import load_scenario
from bahw.estimation.alignment import Alignment
from bahw.estimation.methods import make_estimator
from bahw.seeds import generator
from sim_backend.experiments.intervals import share
from sim_backend.experiments.link import Link
from sim_backend.experiments.trials import Experiment

SURE = 0.95
FIXED = "ue.adaptive=false"
POWERS_DB = {1: [0], 3: [0, -3, -6], 5: [0, -1.5, -3, -4.5, -6]}
SNRS_DB = (-45, -39, -33, -10, 30)
FLAWS = [
    f"{end}.{flaw}"
    for end in ("bs", "ue")
    for flaw in (
        "impairments.gain_error_db=1",
        "impairments.phase_error_deg=10",
        "radio.phase_bits=3",
    )
]
HARD_CASES = {
    "independent fading, three paths": ["channel.fading=independent"],
    "no fading, +30 dB, flawed, three paths": ["channel.fading=none", "channel.snr_db=30", *FLAWS],
    "correlation 0.9, three paths": ["channel.correlation=0.9"],
    "correlation 0.99, three paths": ["channel.correlation=0.99"],
}


def paths(count: int) -> str:
    return f"channel.paths={[{'power_db': power_db} for power_db in POWERS_DB[count]]}"


def experiment(changes: list[str], slots: tuple[int, ...] = (1,)) -> Experiment:
    return Experiment(load_scenario("default", ["seed=2024", *changes]), slots)


def listen(link: Link, slots: int, memory_slots: int | None = None) -> Iterator[Alignment]:
    """The estimate after every slot, as a UE would see it."""
    bs, ue, settings = link.transmitter, link.receiver, link.scenario.ue
    estimator = make_estimator("likelihood", bs.array, ue.array, memory_slots)
    rng = generator(link.scenario.seed, "adaptive patterns")
    block = 1 if settings.adaptive else slots
    for first in range(0, slots, block):
        sent = bs.mixer @ bs.realise(link.bs_codebook.block(first, block))
        if settings.adaptive:
            wanted = estimator.propose(sent[0], ue, settings.fingers, rng)[None]
        else:
            wanted = link.ue_codebook.block(first, block)
        heard = ue.mixer @ ue.realise(wanted)
        for slot in zip(sent, heard, link.shortcut.symbols(first, sent, heard), strict=True):
            estimator.add(*slot, 1.0)
            yield estimator.estimate()


def first_sure(link: Link, slots: int) -> tuple[float, bool]:
    """When the confidence first reaches `SURE`, and whether it was right then."""
    for slot, found in enumerate(listen(link, slots, link.scenario.ue.max_slots)):
        if found.confidence >= SURE:
            return slot + 1, link.scorer.over(range(slot + 1)).loss_db(
                found.aod_deg, found.aoa_deg
            ) <= 3
    return np.inf, False


def tally(right: np.ndarray) -> str:
    if not right.size:
        return "none"
    value, low, high = share(right.reshape(-1, 1)).at(0)
    return f"{value:.3f} ({low:.3f} to {high:.3f}) of {right.size}"


def accuracy(trials: int) -> None:
    for count, slots in ((1, (8, 12, 20)), (3, (20, 30, 40))):
        for name, changes in (("fixed", [FIXED]), ("adaptive", [])):
            outcomes = experiment([paths(count), *changes], slots).run(range(trials))
            shares = dict(
                zip(slots, outcomes.within_3db.mean(axis=0).round(3).tolist(), strict=True)
            )
            print(f"{count} path(s), {name}: within 3 dB by slots {shares}")


def calibration(trials: int) -> None:
    """At set numbers of slots, with fixed codebooks. The SNRs share the trials."""
    slots, each = (5, 10, 20, 40, 80), -(-trials // len(SNRS_DB))
    for count in POWERS_DB:
        runs = [
            experiment([paths(count), FIXED, f"channel.snr_db={snr_db}", *FLAWS], slots).run(
                range(index * each, (index + 1) * each)
            )
            for index, snr_db in enumerate(SNRS_DB)
        ]
        sure = np.array([run.confidence >= SURE for run in runs])  # [SNR, trial, slot count]
        right = np.array([run.within_3db for run in runs])
        print(f"{count} path(s), flawed arrays: right when sure {tally(right[sure])}")
        for axes, labels, unit in (((1, 2), SNRS_DB, "dB"), ((0, 1), slots, "slots")):
            counts = zip(labels, (right & sure).sum(axis=axes), sure.sum(axis=axes), strict=True)
            print("   ", ", ".join(f"{label} {unit}: {good}/{of}" for label, good, of in counts))


def stop(name: str, changes: list[str], trials: int, slots: int) -> None:
    case = experiment(changes)
    when, right = np.array([first_sure(case.link(trial), slots) for trial in range(trials)]).T
    print(
        f"{name}: median stop {np.median(when):g} slots; "
        f"right at a stop within {slots}: {tally(right[when <= slots] > 0)}"
    )


def stopping(trials: int) -> None:
    for count in POWERS_DB:
        stop(f"{count} path(s), adaptive", [paths(count)], trials, 80)
    stop("1 path, fixed", [FIXED], trials // 5, 80)
    stop("3 paths, fixed", [paths(3), FIXED], trials // 5, 80)
    stop("1 path, adaptive, -45 dB", ["channel.snr_db=-45"], trials // 10, 500)


def noise(trials: int) -> None:
    for name, changes, count in (("fixed", [FIXED], trials), ("adaptive", [], trials // 10)):
        case = experiment(["channel.paths=[]", *changes])
        highest = np.array(
            [
                max(found.confidence for found in listen(case.link(k), 500, 500))
                for k in range(count)
            ]
        )
        print(f"noise only, {name}: sure in {tally(highest >= SURE)}; at most {highest.max():.2f}")


def hard(trials: int) -> None:
    for name, changes in HARD_CASES.items():
        stop(name, [paths(3), *changes], trials // 5, 80)


def cdl(trials: int) -> None:
    for profile in "ABCD":
        name, changes = f"CDL-{profile}", ["channel.model=cdl", f"channel.cdl.profile={profile}"]
        for method in ("likelihood", "nnls"):
            case = experiment([*changes, FIXED, f"ue.estimator={method}"], (40, 150, 400))
            within_3db = case.run(range(trials // 10)).within_3db.mean(axis=0).round(2)
            print(f"{name}, fixed, {method}: within 3 dB after {case.slots} slots {within_3db}")
        stop(f"{name}, adaptive", changes, trials // 10, 500)


def cluster(trials: int) -> None:
    spread = "channel.paths=[{aod_spread_deg: 5, aoa_spread_deg: 10}]"
    for snr_db in (-33, -20, 30):
        stop(f"one cluster, {snr_db} dB", [spread, f"channel.snr_db={snr_db}"], trials // 5, 200)


def tracking(trials: int) -> None:
    """A beamwidth per 100 slots at both ends; then a blockage beside a path 8 dB weaker."""
    frame_s = experiment([]).scenario.frame_ns / 1e9
    rate = np.degrees(2 / 32) / 100 / frame_s
    moving = {"aod_deg": -5, "aoa_deg": 5, "aod_rate_deg_s": rate, "aoa_rate_deg_s": -rate}
    losses_db = followed(
        [f"channel.paths={[{k: float(v) for k, v in moving.items()}]}"], trials, 40
    )
    print(f"moving: within 3 dB {(losses_db <= 3).mean():.3f}, mean loss {losses_db.mean():.2f} dB")
    blocked = [
        "channel.snr_db=-30",
        "channel.paths=[{power_db: 0}, {power_db: -8}]",
        f"channel.blockages=[{{path: 0, start_s: {80 * frame_s}}}]",
    ]
    lost = (followed(blocked, trials, 80) > 3).sum(axis=1)
    print(f"blocked: slots on a bad pair, median {np.median(lost):g}, most {lost.max()}")


def followed(changes: list[str], trials: int, first_slot: int) -> np.ndarray:
    """The loss [trial, slot] from `first_slot` to slot 140, with a memory of 60 slots."""
    case = experiment(changes)
    return np.array(
        [
            [
                link.scorer.over(range(slot + 1)).loss_db(found.aod_deg, found.aoa_deg)
                for slot, found in islice(enumerate(listen(link, 140, 60)), first_slot, None)
            ]
            for link in map(case.link, range(max(trials // 25, 1)))
        ]
    )


PARTS = {
    part.__name__: part
    for part in (accuracy, calibration, stopping, noise, hard, cdl, cluster, tracking)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--trials", type=int, default=500)
    options = parser.parse_args()
    if options.trials < 10 or not set(options.parts) <= set(PARTS):
        parser.error(f"give 10 trials or more, and parts from {', '.join(PARTS)}")
    for part in options.parts or PARTS:
        PARTS[part](options.trials)
