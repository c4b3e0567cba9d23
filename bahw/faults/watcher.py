"""The watcher: it is shown a UE's readings, and names what is wrong with the bench."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from bahw.antenna.array import Array
from bahw.arrays import Complex
from bahw.beams.beamformer import Beamformer
from bahw.faults import calibration, motion, steering
from bahw.faults.levels import Captures, gain_control
from bahw.faults.readings import Directions, Reading, Rows

Cause: TypeAlias = Literal[
    "clipping", "not-steering", "gain-control", "leakage", "calibration", "stale-beams", "motion"
]

REMEDIES: dict[Cause, str] = {
    "clipping": "lower the receive gain or the transmit gain by 10 dB, and again until this stops",
    "gain-control": "switch the receiver's automatic gain off, and set a fixed gain",
    "not-steering": (
        "check that array's power and control cable, and that a command also loads the beam"
    ),
    "stale-beams": (
        "let each beam settle for longer (radio.settle_s), and make each capture discard the "
        "samples that were waiting (skip_samples)"
    ),
    "leakage": (
        "signal gets past the arrays, so move the radios apart, shield or tighten their IF and LO "
        "cables, and terminate open ports"
    ),
    "calibration": "run `bahw calibrate` again, as after every retune or reboot",
    "motion": "slow the motion, or take readings faster (frame.dwell_s: auto)",
}

MIMIC_DRIFT = frozenset({"not-steering", "stale-beams", "motion"})
"""The faults by which one pair of beams reads differently from time to time."""

_MOST_READINGS, _MOST_ROWS, _FEWEST_ROWS = 256, 400, 16
_FIRST_DUE, _LONGEST_WAIT = 256, 2048  # captures


@dataclass(frozen=True)
class BenchWarning:
    """`message` says what was seen, and then what to do."""

    cause: Cause
    message: str


class Watcher:
    """It knows only samples and beams, and has no input or output of its own.

    Showing it a reading costs microseconds. `warnings` fits models to the latest few hundred, and
    takes a few tenths of a second, so a live loop asks only when one is `due`.
    """

    def __init__(self, bs_array: Array, receiver: Beamformer) -> None:
        self._arrays = bs_array, receiver.array
        self.chains = calibration.ChainPhase(bs_array, receiver)
        self._captures = Captures()
        self._heard: deque[list[Reading]] = deque(maxlen=_MOST_READINGS)  # by capture
        self._count = self._checked = 0
        self._packet: Directions | None = None
        self._found: dict[Cause, BenchWarning] = {}

    def see_samples(self, iq: Complex, *, steady: bool = True) -> None:
        """Take a capture [chain, sample] as the radio gave it. That of a burst is not `steady`."""
        self._captures.add(iq, steady)

    def see_packet(self, directions: Directions) -> None:
        """Note where the arrays pointed for a packet, since a faulty one may stay there."""
        self._packet = directions

    def add(
        self,
        bs_weights: Complex,
        ue_weights: Complex,
        symbols: Complex,
        noise_power: float,
        time_s: float,
    ) -> None:
        """Take the next reading, as an estimator does: [m, M], [n, N] and [m, n, F', S].

        Symbols and noise must keep the radio's own scale, or automatic gain cannot be seen.
        """
        self.add_burst(bs_weights[None], ue_weights[None], symbols[None], noise_power, time_s)

    def add_burst(
        self,
        bs_weights: Complex,
        ue_weights: Complex,
        symbols: Complex,
        noise_power: float,
        time_s: float,
    ) -> None:
        """Take the readings of one capture, stacked along a first axis."""
        if self._heard and symbols.shape[1:4] != self._heard[-1][0].symbols.shape[:3]:
            self._heard.clear()
        if symbols.any() and noise_power > 0:
            pairs = zip(bs_weights, ue_weights, symbols, strict=True)
            first, *others = (Reading(*pair, noise_power, time_s) for pair in pairs)
            self._heard.append([first._replace(packet=self._packet), *others])
            self._packet = None
            self._count += 1
            self.chains.add(self._heard[-1])
            if self.chains.turn and "calibration" not in self._found:
                self._name("calibration", calibration.words(self.chains.turn, 1))

    def forget(self) -> list[Reading]:
        """Drop all so far, and return the readings that had a capture to themselves.

        What they showed stays named.
        """
        readings = [capture[0] for capture in self._heard if len(capture) == 1]
        self._heard.clear()
        return readings

    @property
    def due(self) -> bool:
        """Whether the captures have doubled since `warnings` was last asked, or grown by 2048."""
        return self._count - self._checked >= min(max(self._checked, _FIRST_DUE), _LONGEST_WAIT)

    @property
    def found(self) -> tuple[BenchWarning, ...]:
        """What `warnings` has found so far. It costs nothing."""
        return tuple(self._found.values())

    def warnings(self) -> tuple[BenchWarning, ...]:
        """Check what is new. Each cause is named once, and stays named."""
        for cause, seen in self._check():
            self._name(cause, seen)
        self._checked = self._count
        return self.found

    def adopt(self, warning: BenchWarning) -> None:
        """Take a warning from a watcher that saw more, in place of those that it accounts for."""
        self._found = {warning.cause: warning}

    def _name(self, cause: Cause, seen: str) -> None:
        self._found.setdefault(cause, BenchWarning(cause, f"{seen}; {REMEDIES[cause]}"))

    def _check(self) -> Iterator[tuple[Cause, str]]:
        heard = list(self._heard)
        streams, chains, teeth = heard[-1][0].symbols.shape[:3] if heard else (1, 1, 0)
        if seen := self._captures.clipping(streams * teeth or None):
            yield "clipping", seen
        if self._count == self._checked or not heard:
            return
        if "clipping" not in self._found and (seen := gain_control(heard)):
            yield "gain-control", seen
        if self._found.keys() & {"clipping", "gain-control"}:
            return  # levels that are wrong would pass for any other fault
        most = min(max(_MOST_ROWS // (streams * chains), _FEWEST_ROWS), _MOST_READINGS)
        fresh = sum(map(len, heard[self._checked - self._count :]))
        readings = [reading for capture in heard for reading in capture]
        yield from _check_beams(self._arrays, readings[-max(fresh, most) :][:most])


def _check_beams(
    arrays: tuple[Array, Array], readings: Sequence[Reading]
) -> Iterator[tuple[Cause, str]]:
    """The first fault that fits, because each can pass for those after it."""
    rows = Rows(arrays, readings)
    if len(rows.powers) < _FEWEST_ROWS:
        return
    if seen := steering.alike(rows) or steering.stuck(rows):
        yield "not-steering", seen
        if (late := steering.lateness(rows)) and not late.ignored:
            yield "stale-beams", late.seen
    elif seen := steering.leakage(rows):
        yield "leakage", seen
    elif late := steering.lateness(rows):
        if late.ignored:
            yield "not-steering", late.seen
        if late.late:
            yield "stale-beams", late.seen
    elif seen := motion.motion(rows):
        yield "motion", seen
    elif seen := calibration.turned(rows):
        yield "calibration", seen
    elif seen := steering.erratic(rows):
        yield "not-steering", seen
        yield "stale-beams", seen
