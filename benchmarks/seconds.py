"""Seconds to a link through the daemons, against a script's sweep on the same virtual radios.

    python -m benchmarks.seconds [SETUP ...] [--ues 1,4] [--seeds 9] [--set KEY=VALUE]
    python -m benchmarks.seconds usrp --turn 7,30

The script leaves a tone on, and takes 64 + 64 + 9 readings of one `set_weights` and one `capture`
of 1024 samples. It holds both radios in one process, so its feedback is free. With several UEs it
sweeps for each in turn. The air, the BS and each UE have a process of their own, and all share this
host's cores, so run it on an idle one.
"""

import argparse
import logging
import multiprocessing
import os
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from statistics import median
from typing import Any

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")

import numpy as np

from bahw.config.loading import load_scenario
from bahw.config.receiver import receiver_settings
from bahw.config.scenario import BS, Scenario
from bahw.daemons.bs import BsDaemon
from bahw.daemons.ue import UeDaemon
from bahw.daemons.ue_control import UeControl
from bahw.estimation.bayes.warm_up import compile_all
from bahw.protocol.messages import Poll
from bahw.protocol.notes import PAIR_DETAILS, Note
from bahw.protocol.pairs import Aperture
from bahw.radio.backends import make_radio
from bahw.radio.interface import Radio
from bahw.ue.core import Batch
from bahw.ue.warm_up import warm_up
from benchmarks.boards import SETUPS, USUAL
from sim_backend import running_air
from sim_backend.air.connection import ask_truth
from sim_backend.demo.calibration import calibrated
from sim_backend.demo.track import Tracer
from sim_backend.demo.truth import tracking_scores
from sim_backend.demo.virtual import on_this_host

FORK = multiprocessing.get_context("fork")  # which spares each run seconds of imports
DEADLINE_S = 300
STEPS = {
    "set_weights": "steering",
    "capture": "capture",
    "capture_sweep": "capture",
    "transmit": "waveform changes",
    "transmit_sweep": "waveform changes",
    "silence": "waveform changes",
}
TURN_FROM_DEG, TURN_DEG, LONGEST_TURN_S, OPENING_S = -35, 65, 4.0, 0.2

Spans = list[tuple[str, float, float]]
"""What was done, from when until when."""


def time_calls(owner: Any, method: str, spans: Spans, name: Callable[..., str]) -> None:
    untimed = getattr(owner, method)

    def timed(*arguments: Any, **keywords: Any) -> Any:
        began = time.monotonic()
        try:
            return untimed(*arguments, **keywords)
        finally:
            spans.append((name(*arguments), began, time.monotonic()))

    setattr(owner, method, timed)


def timed_radio(scenario: Scenario, name: str, spans: Spans) -> Radio:
    radio = make_radio(scenario, name)
    for method, step in STEPS.items():
        time_calls(radio, method, spans, lambda *_, step=step: step)
    return radio


class Worker:
    """A function in a process of its own."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        def work() -> None:
            signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
            end.send(function(*arguments))

        self._pipe, end = FORK.Pipe()
        self._process = FORK.Process(target=work, daemon=True)
        self._process.start()
        end.close()

    def result(self, interrupt: bool = False) -> Any:
        if interrupt and self._process.pid:
            os.kill(self._process.pid, signal.SIGINT)
        if not self._pipe.poll(DEADLINE_S):
            sys.exit(f"a process took more than {DEADLINE_S} s; run `bahw demo` to see why")
        result = self._pipe.recv()
        self._process.join()
        return result


def serve_air(scenario: Scenario, ue_ids: list[str], is_up: Any) -> None:
    with suppress(KeyboardInterrupt), running_air(scenario, ue_ids):
        is_up.set()
        time.sleep(DEADLINE_S)


def sector_sweep(scenario: Scenario) -> float:
    """The median seconds of three sweeps."""
    with make_radio(scenario, BS) as bs, make_radio(scenario, "ue1") as ue:
        sender, receiver = bs.capabilities.transmit, ue.capabilities.receive
        bs_beams = [(bs, "transmit", sender.pencil(angle)) for angle in np.linspace(-45, 45, 64)]
        ue_beams = [(ue, "receive", receiver.pencil(angle)) for angle in np.linspace(-45, 45, 64)]
        bs_beams = bs_beams if sender.array.elements > 1 else ue_beams
        bs.transmit(sender.spread(0.25 * np.exp(2j * np.pi * np.arange(1024) / 16)))
        times_s = []
        for _ in range(3):
            began = time.monotonic()
            for radio, direction, weights in [*bs_beams, *ue_beams, *ue_beams[:9]]:
                radio.set_weights(direction, weights)
                np.mean(np.abs(ue.capture(1024)) ** 2)
            times_s.append(time.monotonic() - began)
    return median(times_s)


def run_bs(scenario: Scenario, ues: int, start: Any) -> Spans:
    spans: Spans = []
    wait_for = ues if scenario.frame.dwell_s == "auto" else 0
    daemon = BsDaemon(timed_radio(scenario, BS, spans), wait_for=wait_for)
    start.wait(DEADLINE_S)
    with suppress(KeyboardInterrupt):
        daemon.run()
    return spans


def run_ue(scenario: Scenario, name: str, seconds: float | None, ready: Any, start: Any) -> Any:
    spans: Spans = []
    radio, began = timed_radio(scenario, name, spans), []
    time_calls(Batch, "run", spans, lambda _: "estimator")
    time_calls(UeControl, "ask", spans, lambda _, asked, *__: type(asked).__name__)
    own = radio.capabilities.receive
    warm_up(receiver_settings(scenario, name), Aperture(own.array), own)
    ready.wait(DEADLINE_S)
    start.wait(DEADLINE_S)

    def find_origin(event: Any) -> None:
        if isinstance(event, Note) and event.kind == "request":
            began.append(time.monotonic() - event.time_s)

    tracer = Tracer(radio.clock)
    daemon = UeDaemon(radio, [find_origin, tracer], once=seconds is None, seconds=seconds)
    ue = daemon.run().as_json()
    if ue["connected"]:
        truth = ask_truth(scenario, name, *(ue[key] for key in PAIR_DETAILS), track=tracer.track)
        ue |= tracking_scores(truth.losses_db) | {"loss_db": truth.loss_db, "began": began[0]}
    return ue | {"spans": spans}


@contextmanager
def prepared(setup: str, changes: list[str], ue_ids: list[str]) -> Iterator[Scenario]:
    source, *own = SETUPS.get(setup, [setup])
    scenario = load_scenario(source, [*own, *changes])
    with tempfile.TemporaryDirectory() as folder, on_this_host(scenario, ue_ids) as local:
        yield Worker(calibrated, local, ue_ids, Path(folder), lambda *_: None).result()


def run(setup: str, changes: list[str], count: int, seconds: float | None = None) -> dict[str, Any]:
    ue_ids = [f"ue{number + 1}" for number in range(count)]
    with prepared(setup, changes, ue_ids) as scenario:
        ready, is_up = FORK.Barrier(count + 1), FORK.Event()
        ues = [Worker(run_ue, scenario, name, seconds, ready, is_up) for name in ue_ids]
        bs = Worker(run_bs, scenario, count, is_up)
        ready.wait(DEADLINE_S)
        air = Worker(serve_air, scenario, ue_ids, is_up)
        result = {"ues": [ue.result() for ue in ues], "bs": bs.result(interrupt=True)}
        result["sweep_s"] = None if seconds else Worker(sector_sweep, scenario).result()
        air.result(interrupt=True)
    return result


def time_spent_ms(result: dict[str, Any]) -> dict[str, float]:
    """By the first UE until its link was refined. A message costs what its quickest poll did."""
    ue = result["ues"][0]
    first, last = ue["began"], ue["began"] + ue["refined_after_s"]

    def total(spans: Spans, *names: str) -> float:
        return sum(max(0, min(to, last) - max(at, first)) for n, at, to in spans if n in names)

    spans, steps = ue["spans"], dict.fromkeys(STEPS.values())
    asked = [span for span in spans if span[0][0].isupper() and first < span[1] < last]
    round_trip_s = median(to - at for name, at, to in spans if name == Poll.__name__)
    own = [span for span in spans if span[0] in steps]
    # A step inside another, or inside a wait for an answer, counts once.
    inner = [s for s in own if any(at < s[1] and s[2] < to for _, at, to in asked)]
    nested = [s for s in own if any(at < s[1] and s[2] < to for _, at, to in own)]
    spent = {step: total([s for s in own if s not in nested], step) for step in steps}
    asking_s = total(asked, *{name for name, _, _ in asked}) - total(inner, *steps)
    spent["messages"] = min(len(asked) * round_trip_s, asking_s)
    spent["waiting for the BS"] = asking_s - spent["messages"]
    spent["other work"] = last - first - sum(spent.values())
    spent["the estimator, meanwhile"] = total(spans, "estimator")
    spent |= {f"the BS's {step}": total(result["bs"], step) for step in steps}
    return {name: 1e3 * seconds for name, seconds in spent.items()}


def summary(setup: str, count: int, results: list[dict[str, Any]]) -> list[str]:
    """A UE without a link counts as never done."""

    def slowest(result: dict[str, Any], key: str) -> float:
        return max(ue[key] if ue["connected"] else np.inf for ue in result["ues"])

    cells = [f"`{setup}`", str(count), f"{count * median(r['sweep_s'] for r in results):.2f}"]
    for key in ("first_link_s", "refined_after_s"):
        ratio = median(slowest(each, key) / (count * each["sweep_s"]) for each in results)
        cells += [f"{median(slowest(each, key) for each in results):.2f}", f"{ratio:.2f}"]
    losses_db = [ue.get("loss_db", np.inf) for each in results for ue in each["ues"]]
    within = (sum(loss_db <= limit_db for loss_db in losses_db) for limit_db in (3, 1))
    return [*cells, ", ".join(map(str, within)) + f" of {len(losses_db)}"]


def print_table(headings: list[str], rows: list[list[str]]) -> None:
    for cells in (headings, ["---"] * len(headings), *rows):
        print(f"| {' | '.join(cells)} |", flush=True)
    print()


def compare(setups: list[str], counts: list[int], seeds: range, changes: list[str]) -> None:
    rows, spent = [], {}
    for setup in setups:
        for count in counts:
            results = [run(setup, [*changes, f"seed={seed}"], count) for seed in seeds]
            rows.append(summary(setup, count, results))
            print(*rows[-1], file=sys.stderr)
            if linked := [each for each in results if each["ues"][0]["connected"]]:
                spent[f"`{setup}`, {count}"] = list(map(time_spent_ms, linked))
    headings = ["Radios", "UEs", "Sweeps, s", "First link, s", "Ratio", "Refined, s", "Ratio"]
    print_table([*headings, "Within 3 dB, 1 dB"], rows)
    steps = next(iter(spent.values()))[0]
    medians = [
        [f"{median(run[step] for run in runs):.0f}" for runs in spent.values()] for step in steps
    ]
    rows = [[step, *cells] for step, cells in zip(steps, medians, strict=True)]
    print_table(["Until refined, ms", *spent], rows)


def turn(setup: str, rates_deg_s: list[float], seeds: range, changes: list[str]) -> None:
    rows = []
    for rate in rates_deg_s:
        start = f"aoa_deg: {TURN_FROM_DEG - rate * OPENING_S}, aoa_rate_deg_s: {rate}"
        wall = f"{{power_db: -12, delay_s: 20 ns, aoa_rate_deg_s: {rate}}}"
        room = [*changes, f"channel.paths=[{{delay_s: 0, {start}}}, {wall}]"]
        seconds = min(TURN_DEG / rate, LONGEST_TURN_S)
        ues = [run(setup, [*room, f"seed={seed}"], 1, seconds)["ues"][0] for seed in seeds]
        shares = [ue.get("within_3_db") or 0.0 for ue in ues]
        kept = sum(s == 1 and not ue["outage_frames"] for s, ue in zip(shares, ues, strict=True))
        worst_db = median(ue.get("worst_loss_db") or np.inf for ue in ues)
        cells = [f"{kept} of {len(ues)}", f"{np.mean(shares):.3f}", f"{worst_db:.1f}"]
        rows.append([f"{rate:g}", f"{seconds:.1f}", *cells])
    headings = ["Turn, deg/s", "For, s", "Always within 3 dB, no outage", "Frames within 3 dB"]
    print_table([*headings, "Median worst loss, dB"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("setups", nargs="*", default=USUAL, help=", ".join(SETUPS))
    parser.add_argument("--ues", default="1,4")
    parser.add_argument("--turn", metavar="DEG_S,...")
    parser.add_argument("--seeds", type=int, default=9)
    parser.add_argument("--first-seed", type=int, default=9000)  # nothing was tuned on these
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    given = parser.parse_args()
    logging.basicConfig(level=logging.WARNING)
    compile_all()  # once, and not by every UE before it joins
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    if given.turn:
        turn(given.setups[0], list(map(float, given.turn.split(","))), seeds, given.set)
    else:
        compare(given.setups, list(map(int, given.ues.split(","))), seeds, given.set)


if __name__ == "__main__":
    main()
