"""Monte Carlo trials of one scheme on one scenario."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from bahw.arrays import Real
from bahw.beams.beamformer import Beamformer
from bahw.beams.custom import SELDOM_USED
from bahw.config.node import PluginRadioSettings
from bahw.config.scenario import BS, Scenario
from bahw.config.trial import UE, trial_scenario
from bahw.errors import InputError
from bahw.estimation.methods import estimator_class
from bahw.files.text import some_of
from bahw.radio.backends import make_radio
from bahw.radio.bursts import check_bursts, most_burst_pairs, why_no_bursts
from bahw.schemes.beacon import BeaconScheme
from bahw.schemes.named import OWN_SCHEME, SCHEMES, SchemeSource, make_scheme
from bahw.schemes.outcomes import BRIEF, DETAILED, Outcomes, score
from bahw.schemes.scheme import Choice, Plan, Trial, checked_slots
from sim_backend.channels.build import check_channel
from sim_backend.experiments.emulated import EmulatedTrial
from sim_backend.experiments.link import TrialLink
from sim_backend.experiments.schemes.procedure import ProcedureScheme
from sim_backend.shortcut import unmodelled

SIMULATED_SCHEMES = {**SCHEMES, ProcedureScheme.name: ProcedureScheme()}
_MOST_TRIALS_AT_ONCE = 64
_NARROW_LINE = 0.01  # subcarriers: a tone then loses 0.05 dB
_MOST_FADING_VALUES_AT_ONCE = 2**9

_DRAWS: tuple[Callable[[TrialLink], object], ...] = (  # what a link makes on first use, and keeps
    lambda link: link.channel.paths(0),
    lambda link: link.channel.gains(0, 1),
    lambda link: link.shortcut,
    lambda link: (link.bs_codebook, link.ue_codebook),
)


class Trials(ABC):
    """A scheme on a scenario, scored after each of some numbers of slots.

    Trial k depends on the scenario's seed and k alone. So it meets the same channel under every
    scheme, and gives the same result in any process and in any order. Unless it is `detailed`,
    an estimator is asked only for its beam pair, which may be quicker. With `stop_within`, the
    first choice that reaches `ue.confidence` in so many slots is scored too.
    """

    ue_id = UE
    positions: tuple[float, ...] = ()
    """Of a survey, which the trials take in turn."""
    caveats: list[str]

    def __init__(
        self,
        scenario: Scenario,
        slots: Iterable[int],
        scheme: SchemeSource,
        *,
        detailed: bool,
        stop_within: int | None,
    ) -> None:
        self.scenario = scenario
        self.slots = checked_slots(slots)
        if stop_within is not None:
            (stop_within,) = checked_slots([stop_within])
        self.scheme, self.detailed = make_scheme(scheme, SIMULATED_SCHEMES), detailed
        self.plan = Plan(self.slots, stop_within, detailed)

    @property
    def record_shape(self) -> tuple[int, int]:
        """Of one trial's records. The stop's comes last."""
        return len(self.plan.counts), len(DETAILED if self.detailed else BRIEF)

    def run(self, trials: Iterable[int]) -> Outcomes:
        """Run the trials with these numbers, here and now."""
        return self.outcomes(self.records(trials))

    def outcomes(self, records: Real) -> Outcomes:
        return Outcomes.of(records, self.plan)

    @abstractmethod
    def trial(self, number: int) -> Trial: ...

    @abstractmethod
    def records(self, trials: Iterable[int]) -> Real: ...

    @abstractmethod
    def channel_parts(self) -> tuple[bytes, list[object]]:
        """The data and the code that decide the readings, beside the scenario."""


class Experiment(Trials):
    """On the emulator, whose channels the scenario's model draws."""

    def __init__(
        self,
        scenario: Scenario,
        slots: Iterable[int],
        scheme: SchemeSource = OWN_SCHEME,
        *,
        detailed: bool = True,
        stop_within: int | None = None,
    ) -> None:
        super().__init__(scenario, slots, scheme, detailed=detailed, stop_within=stop_within)
        self.transmitter, self.receiver = _beamformers(scenario)
        estimator_class(scenario.ue_settings(UE).estimator)
        check_channel(scenario, UE)
        self.caveats = _radio_caveats(scenario) + _other_ue_caveats(scenario)
        self._most_burst_pairs = self._suit_the_bursts()
        self._suit_the_scheme()

    def link(self, trial: int) -> TrialLink:
        ends = self.transmitter, self.receiver
        return TrialLink(trial_scenario(self.scenario, trial), *ends, self._most_burst_pairs)

    def trial(self, number: int) -> Trial:
        return EmulatedTrial(self.link(number))

    def records(self, trials: Iterable[int]) -> Real:
        records, waiting = [], iter(trials)
        while links := [self.link(trial) for trial in islice(waiting, self.trials_at_once)]:
            records += self._run_in_stages(links)
        return np.array(records, float)

    def channel_parts(self) -> tuple[bytes, list[object]]:
        ends = self.transmitter, self.receiver
        radios = [make_radio(self.scenario, name) for name in (BS, UE)]
        return repr(ends).encode(), [type(each) for each in (*radios, *ends)]

    def _run_in_stages(self, links: list[TrialLink]) -> list[list[tuple[float, ...]]]:
        """Take the links through one stage after another, and let go of each once it is heard.

        Drawing and scoring are much code and little arithmetic, and twice as quick while that
        code stays in the processor's caches.
        """
        scorers = [link.scorer for link in links]
        for draw in _DRAWS:
            for link in links:
                draw(link)
        choices = [self._choose(links.pop(0)) for _ in scorers]
        scored = zip(scorers, choices, strict=True)
        counts, reading_s = self.plan.counts, self.scenario.reading_s
        return [
            list(score(scorer.over, counts, chosen, reading_s, detailed=self.detailed))
            for scorer, chosen in scored
        ]

    def _choose(self, link: TrialLink) -> Sequence[Choice | None]:
        return self.plan.padded(self.scheme.run(EmulatedTrial(link), self.plan))

    @cached_property
    def trials_at_once(self) -> int:
        """A channel of many rays takes much memory, and gains nothing."""
        fitting = _MOST_FADING_VALUES_AT_ONCE // max(1, self.link(0).channel.fading_values)
        return min(max(fitting, 1), _MOST_TRIALS_AT_ONCE)

    def _suit_the_bursts(self) -> int:
        """The longest burst that the two radios make."""
        if not self.scenario.frame.burst_pairs:
            return 0
        bs, ue = make_radio(self.scenario, BS), make_radio(self.scenario, UE)
        check_bursts(bs)
        if reason := why_no_bursts(ue):
            self.caveats.append(f"the UE hears only beacons: {reason}")
        return most_burst_pairs(bs, ue)

    def _suit_the_scheme(self) -> None:
        """Check it, move it to IQ if it can and must, and say what has no effect on it."""
        trial, scheme = self.trial(0), self.scheme
        trial.codebooks()
        scheme.check(trial, self.plan)
        if isinstance(scheme, BeaconScheme) and scheme.unused_ue_codebook(trial):
            self.caveats.append(SELDOM_USED)
        if scheme.on_iq or not (
            keys := ", ".join(keys_needing_iq(self.scenario, trial.burst_pairs))
        ):
            return
        if isinstance(scheme, BeaconScheme):
            self.scheme = replace(scheme, on_iq=True)
            self.caveats.append(f"simulating time-domain IQ, which is slower, because of {keys}")
        else:
            self.caveats.append(f"{scheme.name} runs without the effects of {keys}")


def keys_needing_iq(scenario: Scenario, burst_pairs: int = 0) -> list[str]:
    """The settings whose effect the short cut would miss.

    The short cut stands for a synchronised UE, so offsets that its search removes do not count.
    In a burst the phase wanders, which is all that a narrow line does.
    """
    bs, ue = scenario.bs.impairments, scenario.ue_settings(UE).impairments
    searched_hz = scenario.frame.max_offset_subcarriers * scenario.frame.subcarrier_spacing_hz
    removed = {"timing_offset_s"}
    if abs(bs.carrier_offset_hz - ue.carrier_offset_hz) <= searched_hz:
        removed.add("carrier_offset_hz")
    linewidth_hz = bs.phase_noise_linewidth_hz + ue.phase_noise_linewidth_hz
    if burst_pairs and linewidth_hz <= _NARROW_LINE * scenario.frame.subcarrier_spacing_hz:
        removed.add("phase_noise_linewidth_hz")
    return [key for key in unmodelled(scenario, UE) if key.rpartition(".")[2] not in removed]


def _beamformers(scenario: Scenario) -> tuple[Beamformer, Beamformer]:
    transmitter = make_radio(scenario, BS).capabilities.transmit
    receiver = make_radio(scenario, UE).capabilities.receive
    if transmitter is None or receiver is None:
        raise InputError(
            "the BS must be able to transmit and the UE to receive; "
            "choose other radios under bs.radio and ue.radio"
        )
    for name, section, beamformer in ((BS, "bs", transmitter), (UE, "ue", receiver)):
        node = scenario.node(name)
        for key, count in (("elements", beamformer.array.elements), ("chains", beamformer.chains)):
            if count != getattr(node, key):
                raise InputError(
                    f"{section}.{key} is {getattr(node, key)}, but the radio {node.radio.backend} "
                    f"has {count}; set {section}.{key} to {count}"
                )
    return transmitter, receiver


def _radio_caveats(scenario: Scenario) -> list[str]:
    radios = scenario.bs.radio, scenario.ue_settings(UE).radio
    return [
        f"the radio {radio.backend} is not opened: its capabilities (array, chains, phase steps "
        "and table) count, and the emulator stands in for its set_weights, samples and flaws"
        for radio in radios
        if isinstance(radio, PluginRadioSettings)
    ]


def _other_ue_caveats(scenario: Scenario) -> list[str]:
    if not (others := [name for name, changes in scenario.ues.items() if changes and name != UE]):
        return []
    return [
        f"trials simulate only {UE}, so what `ues` sets for {some_of(others)} has no effect; "
        "to simulate such a UE, make its changes in `ue` and `channel`"
    ]
