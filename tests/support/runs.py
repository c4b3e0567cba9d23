"""An air, a BS and UEs as real processes that share one scenario."""

import json

QUICK = ("channel.snr_db=-20", "channel.fading=none")
"""For tests of the protocol, in which the search should be short."""

UNHURRIED = "frame.dwell_s=150 ms"
"""On the wall clock, a busy test host must not make every capture late."""

PATIENT_BOARDS = ("bs.radio.timeout_s=60", "ue.radio.timeout_s=60")
PATIENT_USRPS = (
    *PATIENT_BOARDS,
    *(
        f"{end}.radio={{lead_s: 0.1, stream_args: streamer=replay_buffered}}"
        for end in ("bs", "ue")
    ),
)

_PATIENT = ("air.patience_s=3600", "network.wait_s=600")  # the host may be slow, or compiling


def settings(*changes):
    return [f"--set={change}" for change in changes]


class Run:
    def __init__(self, processes, base_port, *changes, scenario="default"):
        self._processes = processes
        self.arguments = [scenario, f"--base-port={base_port}", *settings(*_PATIENT, *changes)]

    def air(self, *arguments, **options):
        return self._processes.start("bahw", "air", *self.arguments, *arguments, **options)

    def bs(self, *arguments, **options):
        return self._processes.start("bahw-bs", *self.arguments, *arguments, **options)

    def ue(self, *arguments, **options):
        return self._processes.start("bahw-ue", *self.arguments, "--json", *arguments, **options)


def connected(ue):
    """The outcome of a UE that must end with a link."""
    assert ue.finish() == 0, ue.log
    outcome = json.loads(ue.stdout)
    assert outcome["connected"]
    return outcome
