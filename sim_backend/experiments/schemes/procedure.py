"""The whole procedure of one UE: beacons, access, refinement and tracking.

It runs the daemon's UE core on the short cut, alone with its BS.
"""

import math
from collections.abc import Iterator

import numpy as np

from bahw.arrays import Complex
from bahw.beams.custom import for_bursts
from bahw.phy.beacon import Beacon
from bahw.phy.packet import Packet
from bahw.protocol.messages import DownlinkSlot
from bahw.protocol.pairs import BeamPair
from bahw.protocol.ue_machine import State
from bahw.schemes.scheme import Choice, Plan, Scheme, Trial
from bahw.ue.core import Reading, UeCore
from bahw.ue.receiver import Receiver, pilot_power
from sim_backend.experiments.emulated import EmulatedTrial

_WEAKEST_PACKET = 10.0  # the sum of its subcarriers' SNRs that the packet detector still finds


class ProcedureScheme(Scheme):
    """Its slots are beacons, pilots and bursts. By itself it stops once its link is refined."""

    name = "procedure"

    def run(self, trial: Trial, plan: Plan) -> list[Choice | None]:
        assert isinstance(trial, EmulatedTrial)
        procedure, watched = Procedure(trial), plan.stop_within or 0
        choices: list[Choice | None] = []
        stop = None
        for count in procedure.slots():
            if count in plan.slots:
                choices.append(procedure.choice())
            if stop is None and count <= watched and procedure.machine.refined:
                stop = procedure.choice()
            if count >= plan.slots[-1] and (stop or count >= watched):
                break
        return [*choices, stop] if watched else choices


class Procedure:
    """A UE whose access tone is heard if its ACK is, and whose packets fade as the comb does."""

    def __init__(self, sounder: EmulatedTrial) -> None:
        self.machine = sounder.ue_machine()
        self.frame = 0
        self._sounder = sounder
        bs, ue, phy = sounder.bs, sounder.ue, sounder.frame
        settings = sounder.receiver_settings
        receiver = Receiver(settings, bs.array, ue, synchronised=True, bs_table=bs.table)
        self._core = UeCore(receiver, self.machine)
        self._codebook = sounder.codebooks()[0]
        self._slots = 0
        self._linked = False
        # A packet has all streams' power, and all chains', on its own number of subcarriers.
        self._packet_gain = phy.combs.size * ue.split / phy.link_subcarriers

    def slots(self) -> Iterator[int]:
        """Runs for ever. After each slot it yields how many there have been."""
        machine = self.machine
        while True:
            self._core.tick(self.frame, self.frame, self._time_s, self._linked)
            self._hear_beacon()
            asked = self._core.request()
            if machine.pair and machine.state in (State.AWAITING_ACK, State.CONNECTED):
                self._hear_packet(machine.pair, is_ack=asked is not None)
            yield self._slots
            pilots = 0
            while machine.wanted_pilot:
                if not self._sounder.timetable.plan_grant(1, pilots)[0]:
                    break
                pilots += 1
                self._hear_pilot(machine.wanted_pilot, pilots)
                yield self._slots
            yield from self._hear_burst()
            self.frame += 1

    def choice(self) -> Choice | None:
        """The link's pair, or without a link the estimator's.

        Each request and each pilot costs a turn-round, and each ACK a reading.
        """
        machine, belief = self.machine, self.machine.belief
        pair = machine.pair if machine.state is State.CONNECTED else belief and belief.best
        if not pair:
            return None
        angles = pair.aod_deg, pair.aoa_deg, pair.aod_elevation_deg, pair.aoa_elevation_deg
        reading_s, turn_round_s = self._sounder.costs_s
        turn_rounds = machine.attempts + machine.history.refinement_slots
        seconds = (self._slots + machine.attempts) * reading_s + turn_rounds * turn_round_s
        confidence = belief.confidence if belief else 0.0
        return Choice(*angles, confidence, self._slots, frames=self.frame + 1, seconds=seconds)

    @property
    def _time_s(self) -> float:
        """The tracker's clock, on which a frame lasts as long as in the daemons."""
        return self.frame * self._sounder.grant_interval_s

    def _hear_beacon(self) -> None:
        bs, frame = self._sounder.bs, self.frame
        sent = bs.streams(bs.realise(self._codebook.weights(frame)))
        heard = self._read(sent, self._core.next_weights(sent), repeat=0)
        self._core.hear_beacon(Reading(frame, frame, self._time_s, *heard))
        self._slots += 1

    def _hear_burst(self) -> Iterator[int]:
        """If it wants one. It lasts as many slots as its symbols fill."""
        trial, pairs = self._sounder, self._sounder.burst_pairs
        if not (pairs and trial.receiver_settings.takes_bursts):
            return
        if self._core.wants_burst(trial.stop_confidence):
            first = pairs * self.machine.history.bursts
            sent, heard = (
                for_bursts(codebook).block(first, pairs) for codebook in trial.codebooks()
            )
            self._take_burst(trial.bs.realise(sent), heard)
            for _ in range(math.ceil(pairs / trial.frame.beacon_symbols)):
                self._slots += 1
                yield self._slots

    def _take_burst(self, applied: Complex, ue_weights: Complex) -> None:
        trial = self._sounder
        streams = trial.bs.streams(applied), trial.ue.streams(trial.ue.realise(ue_weights))
        self._core.hear_burst(*streams, trial.burst(self.frame, *streams))

    def _hear_packet(self, pair: BeamPair, is_ack: bool) -> None:
        narrow = None if is_ack else self.machine.narrowing.subcarriers
        wide = self._sounder.frame.link_subcarriers
        pilot = self._through(pair, repeat=1)
        snr = self._packet_gain * pilot_power(*pilot) / pilot[2].noise_power
        packet = Packet(
            10 * math.log10(snr * wide / (narrow or wide)), 0, 0, 0, np.zeros(0, complex)
        )
        found = snr * wide >= _WEAKEST_PACKET
        self._linked = found if is_ack else self._linked
        slot = DownlinkSlot(
            "ue", self.machine.attempts, pair.aod_deg, 0, None, pair.aod_elevation_deg, narrow
        )
        report = self._core.hear_packet(slot, packet if found else None, self._time_s)
        self._linked |= report is not None

    def _hear_pilot(self, pair: BeamPair, number: int) -> None:
        self._core.hear_pilot(pair, *self._through(pair, 1 + number), self._time_s)
        self._slots += 1

    def _through(self, pair: BeamPair, repeat: int) -> tuple[Complex, Complex, Beacon]:
        bs, ue = self._sounder.bs, self._sounder.ue
        return self._read(bs.streams(bs.pencil(*pair.departure)), ue.pencil(*pair.arrival), repeat)

    def _read(
        self, sent: Complex, ue_weights: Complex, repeat: int
    ) -> tuple[Complex, Complex, Beacon]:
        """The two ends' streams, and the beacon through them in this frame."""
        ue = self._sounder.ue
        heard = ue.streams(ue.realise(ue_weights))
        symbols = self._sounder.symbols(self.frame, sent[None], heard[None], repeat=repeat)
        return sent, heard, Beacon(symbols[0], 1.0)
