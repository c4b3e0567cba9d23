"""The scenario's own scheme: the UE daemon's receiver, listening to the BS's beacons."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from bahw.arrays import Complex
from bahw.beams.custom import CodebookSource, Patterns, for_bursts, is_built_in
from bahw.errors import InputError, RunError
from bahw.estimation.alignment import Estimator
from bahw.estimation.checks import checked_memory
from bahw.estimation.methods import estimator_class
from bahw.phy.burst import Burst, BurstReadings
from bahw.schemes.scheme import Choice, Plan, Scheme, SimulatedTrial, Trial
from bahw.ue.receiver import Receiver
from bahw.ue.settings import ReceiverSettings

BLOCK_VALUES = 2**20  # symbols and weights made at once, which bounds the memory


@dataclass(frozen=True, kw_only=True, eq=False)
class BeaconScheme(Scheme):
    """The beacon scheme with parts of your own. What is None is as in the scenario.

    `estimator` is a subclass of `bahw.Estimator`, or a name. A codebook is a subclass of
    `bahw.CustomCodebook`, weights [slot, chain, element] or [beam, element], a file or a name.
    With a `ue_codebook` the UE is not `adaptive` unless you say so. On the short cut the
    estimator forgets nothing unless it is given `memory_slots`. `on_iq` simulates samples.

    >>> import sim_backend
    >>> swept = sim_backend.BeaconScheme(estimator="nnls", bs_codebook="sweep")
    >>> sim_backend.simulate("paper", trials=2, slots=5, scheme={"swept": swept}).scheme.tolist()
    ['swept', 'swept']
    """

    estimator: str | type[Estimator] | None = None
    bs_codebook: CodebookSource | None = None
    ue_codebook: CodebookSource | None = None
    adaptive: bool | None = None
    memory_slots: int | None = None
    on_iq: bool = False

    @property
    def name(self) -> str:  # type: ignore[override]
        given = self.estimator, self.bs_codebook, self.ue_codebook
        parts = [_name_of(part) for part in given if part is not None]
        return "+".join(dict.fromkeys(parts)) or ("beacon-iq" if self.on_iq else "beacon")

    def sources(self, trial: Trial) -> list[object]:
        return [estimator_class(self.settings(trial).estimator)]

    def check(self, trial: Trial, plan: Plan) -> None:
        checked_memory(self.memory_slots)
        estimator_class(self.settings(trial).estimator)
        trial.codebooks(self.bs_codebook, self.ue_codebook)
        if self.on_iq and not isinstance(trial, SimulatedTrial):
            raise InputError(f"{self.name} needs the emulator's samples; choose beacon")

    def unused_ue_codebook(self, trial: Trial) -> bool:
        """Whether the estimator's own patterns take the place of a lab's UE codebook."""
        settings = self.settings(trial)
        proposes = estimator_class(settings.estimator).propose is not Estimator.propose
        return settings.adaptive and proposes and not is_built_in(settings.codebook)

    def settings(self, trial: Trial) -> ReceiverSettings:
        own = trial.receiver_settings
        adaptive = own.adaptive and self.ue_codebook is None
        memory = own.search_memory_slots if self.on_iq else None
        return replace(
            own,
            estimator=own.estimator if self.estimator is None else self.estimator,
            codebook=own.codebook if self.ue_codebook is None else self.ue_codebook,
            adaptive=adaptive if self.adaptive is None else self.adaptive,
            search_memory_slots=self.memory_slots or memory,
        )

    def listener(self, trial: Trial, last_slot: int) -> "Listener":
        codebooks = trial.codebooks(self.bs_codebook, self.ue_codebook)
        bursts = trial.burst_pairs and self.settings(trial).takes_bursts
        kinds = (_OnSymbols, _OnIq), (_OnBurstSymbols, _OnBurstIq)
        kind = kinds[bool(bursts)][self.on_iq]
        return kind(trial, self.settings(trial), codebooks, last_slot)

    def run(self, trial: Trial, plan: Plan) -> list[Choice | None]:
        """One pass gives the choices at the set counts and the first confident one."""
        watched = plan.stop_within or 0
        listener = self.listener(trial, max(plan.slots[-1], watched))
        choices: list[Choice | None] = []
        stop = None
        # A sampler is asked after every slot, so that no answer depends on the counts asked for.
        asked = plan.slots[-1] if listener.receiver.estimator.depends_on_asking else 0
        for count in sorted({*plan.slots, *range(1, max(watched, asked) + 1)}):
            watching = stop is None and count <= watched
            if not watching and count not in plan.slots and count > asked:
                continue
            listener.listen_until(count)
            choice = listener.choice(plan.with_confidence or watching)
            if count in plan.slots:
                choices.append(choice)
            if watching and choice and choice.confidence >= trial.stop_confidence:
                stop = choice._replace(slots_used=count)
        return [*choices, stop] if watched else choices


class Listener(ABC):
    """A UE's receiver, and the slots that reach it."""

    def __init__(
        self,
        trial: Trial,
        settings: ReceiverSettings,
        codebooks: tuple[Patterns, Patterns],
        last_slot: int,
    ) -> None:
        bs, synchronised = trial.bs, isinstance(self, _OnSymbols)
        self.receiver = Receiver(
            settings, bs.array, trial.ue, synchronised=synchronised, bs_table=bs.table
        )
        self._trial, self._last_slot = trial, last_slot
        self._bs_codebook, self._ue_codebook = codebooks
        self._sounder = trial.sounder(last_slot)
        self._name = _name_of(settings.estimator)
        self._heard = self._bursts = 0

    @abstractmethod
    def listen_until(self, count: int) -> None:
        """Hear slots until there have been so many."""

    def choice(self, with_confidence: bool) -> Choice | None:
        """None while the beacon has not been found."""
        if (found := self.receiver.alignment) is None:
            return None
        self._check({"confidence": found.confidence})
        return self._checked(Choice.of(found))

    def _checked(self, choice: Choice) -> Choice:
        if not math.isfinite(sum(choice[:4])):
            self._check(dict(zip(choice._fields, choice[:4], strict=False)))
        return choice

    def _check(self, values: dict[str, float]) -> None:
        for key, value in values.items():
            if not math.isfinite(value):
                raise RunError(
                    f"the estimator {self._name} gave {key} = {value} after {self._heard} slots; "
                    "make it give finite numbers, with a confidence of 0 while it knows nothing"
                )

    def _burst_weights(self) -> tuple[Complex, Complex]:
        """What the BS and the UE apply in the next burst: [pair, chain, element]."""
        trial, pairs = self._trial, self._trial.burst_pairs
        bs, ue = (
            end.realise(for_bursts(codebook).block(self._bursts * pairs, pairs))
            for end, codebook in ((trial.bs, self._bs_codebook), (trial.ue, self._ue_codebook))
        )
        self._bursts += 1
        return bs, ue

    @property
    def _burst_slots(self) -> int:
        return math.ceil(self._trial.burst_pairs / self._trial.frame.beacon_symbols)

    def _next_weights(self) -> tuple[Complex, Complex]:
        """What the BS and the UE apply in the next slot: [chain, element]."""
        bs, ue = self._trial.bs, self._trial.ue
        bs_weights = bs.realise(self._bs_codebook.weights(self._heard))
        wanted = np.asarray(self.receiver.next_weights(bs.streams(bs_weights)))
        if wanted.shape not in (ue.reach.shape, ue.reach.shape[1:], (1, ue.array.elements)):
            raise RunError(
                f"the estimator {self._name} proposed weights of shape {wanted.shape}; "
                f"make it give [chain, element] = {ue.reach.shape}"
            )
        self._check({"a proposed weight": float(np.abs(wanted).max())})
        return bs_weights, ue.realise(wanted)


class _OnSymbols(Listener):
    """A synchronised UE, which is told the noise power."""

    _ahead: tuple[Complex, ...] = ()  # patterns and symbols that are made but not yet heard

    def listen_until(self, count: int) -> None:
        while self._heard < count:
            if not (self._ahead and len(self._ahead[0])):
                self._ahead = self._next_slots()
            bs, ue, symbols = (each[: count - self._heard] for each in self._ahead)
            self._ahead = tuple(each[len(bs) :] for each in self._ahead)
            self.receiver.hear_symbols(bs, ue, symbols, 1.0)
            self._heard += len(bs)

    def choice(self, with_confidence: bool) -> Choice | None:
        ends = self._trial.bs, self._trial.ue
        if with_confidence or any(end.array.steers_elevation for end in ends):
            choice = super().choice(with_confidence)
        else:
            choice = self._checked(Choice(*self.receiver.estimator.best_pair()))
        return choice and choice.charged(self._sounder, self._heard)

    def _next_slots(self) -> tuple[Complex, Complex, Complex]:
        """One slot for an adaptive UE, or else many, which is much quicker."""
        trial, first = self._trial, self._heard
        if self.receiver.adaptive:
            bs, ue = (weights[None] for weights in self._next_weights())
        else:
            slots = min(max(1, BLOCK_VALUES // trial.values_per_slot), self._last_slot - first)
            bs = trial.bs.realise(self._bs_codebook.block(first, slots))
            ue = trial.ue.realise(self._ue_codebook.block(first, slots))
        symbols = self._sounder._train(bs, ue, planned=True)
        return trial.bs.streams(bs), trial.ue.streams(ue), symbols


class _OnIq(Listener):
    """Every impairment acts, and the UE must find the BS's offsets and the noise power."""

    def listen_until(self, count: int) -> None:
        assert isinstance(self._trial, SimulatedTrial)
        bs, ue = self._trial.bs, self._trial.ue
        while self._heard < count:
            bs_weights, ue_weights = self._next_weights()
            iq = self._trial.capture(self._heard, bs_weights, ue_weights)
            streams = bs.streams(bs_weights), ue.streams(ue_weights), ue.streams(iq)
            self.receiver.hear(self._heard, *streams)
            self._heard += 1


class _OnBurstSymbols(_OnSymbols):
    """A synchronised UE that hears bursts alone, and finds each of them."""

    def listen_until(self, count: int) -> None:
        trial = self._trial
        while self._heard + self._burst_slots <= count:
            bs, ue = self._burst_weights()
            heard = BurstReadings.of_unit_noise(self._sounder.measure_burst(bs, ue, planned=True))
            self.receiver.add_burst(trial.bs.streams(bs), trial.ue.streams(ue), heard)
            self._heard += self._burst_slots
            self.receiver.estimator.best_pair()  # so that no answer depends on the counts asked for

    def choice(self, with_confidence: bool) -> Choice | None:
        return super().choice(with_confidence) if self._heard else None


class _OnBurstIq(_OnIq):
    """Hears beacons until it has the BS's offsets, and one more after each burst that it misses."""

    _missed = False

    def listen_until(self, count: int) -> None:
        trial = self._trial
        assert isinstance(trial, SimulatedTrial)
        while self._heard < count:
            if self._missed or self.receiver.offsets is None:
                super().listen_until(self._heard + 1)
                self._missed = False
                continue
            if self._heard + self._burst_slots > count:
                return
            burst = Burst(trial.frame, trial.burst_pairs, key=self._heard)
            bs, ue = self._burst_weights()
            capture = trial.capture_burst(self._heard, burst, bs, ue)
            capture = replace(capture, iq=trial.ue.streams(capture.iq))
            streams = trial.bs.streams(bs), trial.ue.streams(ue)
            self._missed = not self.receiver.hear_burst(burst, *streams, capture)
            self._heard += self._burst_slots


def _name_of(part: object) -> str:
    if isinstance(part, type):
        return part.__name__
    return "weights" if isinstance(part, np.ndarray | list | tuple) else str(part)
