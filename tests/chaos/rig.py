"""An air, a BS and UEs joined by faulty cables, and the faults to put them through."""

import random
import re
import signal
import time

from bahw import load_recording
from tests.chaos.cable import MESSAGE_FAULTS
from tests.chaos.web_relay import WEB_FAULTS

RECOVERY_S = 120
BS_PORTS, UE_PORTS = 12, 20  # each program has its own base port, with a cable in between

# A fault and its target.
KILLS = [("kill", target) for target in ("air", "bs", "ue")]
FREEZES = [("freeze", target) for target in ("air", "bs", "ue")]
ON_CABLES = [(fault, "cables") for fault in MESSAGE_FAULTS]
ON_THE_ARRAY = [(fault, "array") for fault in WEB_FAULTS]

_UE_STATE = re.compile(r"connected on|(?<=: )holds|lost the link|reopens its radio")


class ChaosRig:
    """The air reads `paths[0]`, and the daemons `paths[1]`, which may name `relay` as an array."""

    def __init__(self, processes, paths, base_port, ue_ids, cables, relay, recording, seed):
        air_path, scenario_path = paths
        self.history = []
        self.running = {}
        self._processes = processes
        self._ue_ids = ue_ids
        self._cables = cables
        self._relay = relay
        self._recording = recording
        self._random = random.Random(seed)
        record = [f"--record={recording}", "--symbols-only"]
        self._commands = {
            "air": ["bahw", "air", air_path, f"--base-port={base_port}"],
            "bs": ["bahw-bs", scenario_path, f"--base-port={base_port + BS_PORTS}"],
        }
        for ue_id in ue_ids:
            ue = ["bahw-ue", scenario_path, f"--base-port={base_port + UE_PORTS}", "--json"]
            self._commands[ue_id] = [*ue, f"--id={ue_id}", *record]
        for name in self._commands:
            self._start(name)

    def inflict(self, faults, count):
        """Faults in bursts, so that some strike a working link and some a recovering one."""
        deck = []
        for done in range(count):
            if done % 4 == 0:
                self.await_links()
            deck = deck or self._random.sample(faults, len(faults))
            fault, target = deck.pop()
            if target == "ue":
                target = self._random.choice(self._ue_ids)
            self.history.append((fault, target))
            if fault == "kill":
                self.running[target].kill()
                self._start(target)
            elif fault == "freeze":
                self.running[target].send(signal.SIGSTOP)
                time.sleep(self._random.choice([0.3, 0.3, 1.0, 4.0]))
                self.running[target].send(signal.SIGCONT)
            elif target == "array":
                self._spoil_requests(fault)
            else:
                for cable in self._cables:
                    cable.fault = fault
                time.sleep(1.0)
                for cable in self._cables:
                    cable.fault = None
            time.sleep(self._random.uniform(0, 0.5))

    def await_links(self, refined=False):
        """Until both ends of every link say that it is up, and every UE hears new slots.

        A UE may connect through a rough pair, so only one that has `refined` it can be judged.
        """
        states = {"holds"} if refined else {"holds", "connected on"}
        deadline = time.monotonic() + RECOVERY_S
        while True:
            sizes = self._journal_sizes()
            was_up = self._all_say(states)
            time.sleep(0.7)
            grown = [size > sizes.get(path, size) for path, size in self._journal_sizes().items()]
            if was_up and self._all_say(states) and sum(grown) == len(self._ue_ids):
                return
            self._check_alive(deadline)

    def await_beacons(self, count):
        """Until the UEs have recorded so many between them."""
        deadline = time.monotonic() + RECOVERY_S
        while sum(ue.demodulated.sum() for ue in load_recording(self._recording).ues) < count:
            time.sleep(2)
            self._check_alive(deadline)

    def _spoil_requests(self, fault):
        """Two, so that the daemon's try to turn the array to receive may fail as well."""
        relay, deadline = self._relay, time.monotonic() + RECOVERY_S
        relay.fault, enough = fault, relay.spoilt + 2
        while relay.spoilt < enough:
            time.sleep(0.1)
            self._check_alive(deadline)
        relay.fault = None

    def _check_alive(self, deadline):
        logs = {name: process.log[-1500:] for name, process in self.running.items()}
        story = f"after {self.history[-4:]}:\n" + "\n".join(map(":\n".join, logs.items()))
        assert all(p.popen.poll() is None for p in self.running.values()), f"an exit {story}"
        assert time.monotonic() < deadline, f"no recovery {story}"

    def _start(self, name):
        new_codebook = [f"--set=bs.codebook_seed={self._random.randrange(1000)}"] * (name == "bs")
        self.running[name] = self._processes.start(*self._commands[name], *new_codebook)

    def _all_say(self, states):
        bs_log = self.running["bs"].log
        return all(
            states.intersection(_UE_STATE.findall(self.running[ue_id].log)[-1:])
            and re.findall(rf"{ue_id} (is connected|stopped|asked)", bs_log)[-1:]
            == ["is connected"]
            for ue_id in self._ue_ids
        )

    def _journal_sizes(self):
        return {path: path.stat().st_size for path in self._recording.glob("*/journal*")}
