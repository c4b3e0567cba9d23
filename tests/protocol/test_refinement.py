"""The UE's state machine with refinement, against rooms whose pilots are worked out directly."""

from dataclasses import replace

import numpy as np
import pytest

import bahw
from bahw.beams.table import BeamTable
from bahw.phy.packet import Packet
from bahw.protocol.access import UNSURE_SLOTS, UeRules
from bahw.protocol.link_monitor import LinkMonitor
from bahw.protocol.messages import DownlinkSlot
from bahw.protocol.pairs import Aperture, Apertures, BeamPair, Belief
from bahw.protocol.tracker import Tracking
from bahw.protocol.ue_machine import LOST_GRANTS, State, UeMachine

RULES = UeRules(0.95, 8, 4, 8, min_snr_db=0, report_packets=4, band_share=1, refine=True)
UNSURE_GRANTS, VERY_SURE_GRANTS = RULES.tracking.unsure_grants, RULES.tracking.very_sure_beacons
LINE = Aperture(bahw.LinearArray(16))
DIRECT, WALL = BeamPair(10, -20, 30), BeamPair(-35, 40, 24)


class ScriptedRoom:
    """Paths that add in power. `snr_db` of each is that through its own pair."""

    def __init__(self, paths, belief, ends=(LINE, LINE), fading_seed=None):
        self.paths, self.belief, self.notes = paths, belief, []
        self.apertures = Apertures(*ends)
        self.ue = UeMachine(RULES, self.apertures, np.random.default_rng(1), self.notes.append)
        self._rng = None if fading_seed is None else np.random.default_rng(fading_seed)
        self._frame = 0

    def power(self, pair, fades=1.0):
        each = [10 ** (p.snr_db / 10) * self.apertures.overlap(p, pair) for p in self.paths]
        return max(float(np.sum(np.multiply(each, fades))), 1e-2)

    @property
    def loss_db(self):
        best = max(self.power(self.apertures.nearest(path)) for path in self.paths)
        return 10 * np.log10(best / self.power(self.apertures.nearest(self.ue.pair)))

    def run(self, frames):
        for _ in range(frames):
            self._run_frame(self.ue)
            self._frame += 1
        return self.ue

    def _run_frame(self, ue):
        fades = 1.0 if self._rng is None else self._rng.exponential(size=len(self.paths))
        ue.time_s = self._frame * RULES.tracking.grant_interval_s
        ue.tick(self._frame, linked=True)
        ue.hear_beacon(self.belief)
        ue.request(self._frame)
        if ue.state not in (State.AWAITING_ACK, State.CONNECTED):
            return
        snr_db = 10 * np.log10(self.power(ue.pair, fades))
        packet = Packet(snr_db, 0.1, 0, 512, np.zeros(0)) if snr_db > -8 else None
        slot = DownlinkSlot("ue1", ue.attempts, ue.pair.aod_deg, 0, None, ue.pair.aod_elevation_deg)
        report = ue.hear_packet(slot, packet)
        for _ in range(4):
            if report and report.pilot:
                report = ue.hear_pilot(ue.wanted_pilot, self.power(ue.wanted_pilot, fades))


def test_a_right_pair_costs_three_pilots_and_then_none():
    room = ScriptedRoom([DIRECT], Belief(DIRECT, 0.99))
    ue = room.run(200)
    assert (ue.settled, ue.sure, ue.pair, ue.history.refinement_slots) == (True, True, DIRECT, 3)


def test_in_fading_a_sure_posterior_costs_no_pilot():
    room = ScriptedRoom(
        [DIRECT], Belief(DIRECT, 0.99, (replace(DIRECT, probability=0.99),)), fading_seed=1
    )
    assert room.run(6).settled
    assert room.ue.history.refinement_slots == 0


@pytest.mark.parametrize("fading_seed", [None, 1, 2])
@pytest.mark.parametrize("off_deg", [(2.5, 0), (-3, 3), (4, -2)])
def test_it_climbs_to_the_peak(off_deg, fading_seed):
    off = BeamPair(10 + off_deg[0], -20 + off_deg[1], 30)
    room = ScriptedRoom([DIRECT], Belief(off, 0.99), fading_seed=fading_seed)
    assert room.run(20).settled
    assert room.loss_db < (0.3 if fading_seed is None else 1)
    assert room.ue.history.switches == 0


def test_it_climbs_in_elevation_too():
    panel = Aperture(bahw.PlanarArray(8, 8))
    room = ScriptedRoom(
        [BeamPair(10, -20, 30, 15, -10)],
        Belief(BeamPair(13, -23, 30, 11, -6), 0.99),
        (panel, panel),
    )
    assert room.run(12).settled
    assert room.loss_db < 0.5


@pytest.mark.parametrize("rows", [12, 64])
def test_with_a_table_it_measures_rows_and_finds_the_best(rows):
    azimuths_deg = np.linspace(-45, 45, rows)
    end = Aperture(LINE.array, BeamTable(LINE.array.pencil(azimuths_deg), azimuths_deg))
    room = ScriptedRoom([DIRECT], Belief(BeamPair(6, -16, 30), 0.99), (end, end))
    ue = room.run(12)
    assert room.loss_db < 0.3
    assert {ue.pair.aod_deg, ue.pair.aoa_deg} <= set(azimuths_deg)


@pytest.mark.parametrize("probability", [0.1, None])
def test_a_pilot_overrules_the_estimator(probability):
    doubted = replace(DIRECT, snr_db=22, probability=probability)
    room = ScriptedRoom([DIRECT, WALL], Belief(WALL, 0.99, (WALL, doubted)))
    ue = room.run(8)
    assert (ue.settled, ue.attempts, ue.history.switches) == (True, 1, 1)
    assert room.loss_db < 0.3


@pytest.mark.parametrize("end", ["bs", "ue"])
def test_it_finds_the_main_lobe_when_the_estimator_offers_only_sidelobes(end):
    path = BeamPair(0, 0, 40)
    lobes = [path.turned(end, (angle_deg, 0.0)) for angle_deg in (-18, 26, -34)]
    offered = tuple(replace(lobe, snr_db=20, probability=0.3) for lobe in lobes)
    room = ScriptedRoom([path], Belief(offered[0], 0.99, offered))
    ue = room.run(14)
    assert ue.settled
    assert room.loss_db < 0.3
    assert ue.history.refinement_slots < 30


def test_two_paths_on_one_beam_call_for_no_sweep():
    paths = DIRECT, replace(DIRECT, aoa_deg=30, snr_db=27)
    ue = ScriptedRoom(paths, Belief(DIRECT, 0.99, paths)).run(14)
    assert (ue.settled, ue.history.refinement_slots) == (True, 4)


def test_in_a_still_room_it_waits_a_while_for_a_path_that_no_beacon_has_met():
    room = ScriptedRoom([DIRECT, WALL], Belief(WALL, 0.96))
    ue = room.run(VERY_SURE_GRANTS - 2)
    assert (ue.state, ue.sure, ue.refined) == (State.CONNECTED, True, False)
    room.belief = Belief(DIRECT, 0.99)
    assert room.run(3).refined
    assert room.loss_db < 0.3


@pytest.mark.parametrize(("fading_seed", "frames"), [(None, VERY_SURE_GRANTS), (1, 8)])
def test_it_does_not_wait_for_ever_to_be_very_sure(fading_seed, frames):
    belief = Belief(DIRECT, 0.96, (replace(DIRECT, probability=0.96),))
    assert ScriptedRoom([DIRECT], belief, fading_seed=fading_seed).run(frames).refined


def test_a_confident_estimator_cannot_lure_it_to_a_worse_pair():
    room = ScriptedRoom([DIRECT, WALL], Belief(DIRECT, 0.99))
    room.run(20)
    room.belief = Belief(replace(WALL, snr_db=50), 1.0)
    assert room.run(200).history.switches == 0


def test_an_estimator_that_keeps_guessing_gets_few_pilots():
    room, rng = ScriptedRoom([DIRECT], Belief(DIRECT, 0.99)), np.random.default_rng(1)
    room.run(10)
    for aod_deg, aoa_deg in rng.uniform(-60, 60, (100, 2)).tolist():
        room.belief = Belief(BeamPair(aod_deg, aoa_deg, 30), 0.99)
        room.run(1)
    assert room.ue.history.refinement_slots < 20


def test_fading_alone_seldom_changes_the_path_and_a_real_gain_does():
    wall = replace(WALL, probability=0.5)
    switches, losses_db = [], []
    for seed in range(30):
        right = ScriptedRoom([DIRECT, WALL], Belief(DIRECT, 0.96, (wall,)), fading_seed=seed)
        wrong = ScriptedRoom([DIRECT, WALL], Belief(WALL, 0.96, (DIRECT,)), fading_seed=seed)
        switches.append(right.run(100).history.switches)
        wrong.run(40)
        losses_db += [right.loss_db, wrong.loss_db]
    assert np.mean(switches) < 0.2
    assert np.mean(np.array(losses_db) < 1) >= 0.95


@pytest.mark.parametrize(("fading_seed", "frames"), [(None, 2), (3, 10)])
def test_it_takes_the_wall_while_blocked_and_then_returns(fading_seed, frames):
    belief = Belief(DIRECT, 0.99, (DIRECT, replace(WALL, probability=0.0)))
    room = ScriptedRoom([DIRECT, WALL], belief, fading_seed=fading_seed)
    room.run(30)
    room.paths = [replace(DIRECT, snr_db=10), WALL]
    assert room.run(frames).pair.aod_deg == WALL.aod_deg
    room.belief = Belief(WALL, 0.99)
    room.run(100)
    room.paths = [DIRECT, WALL]
    ue = room.run(5 * frames)
    assert room.loss_db < 1
    assert (ue.attempts, ue.history.switches) == (1, 2)


def test_while_blocked_it_measures_even_an_unlikely_guess():
    room = ScriptedRoom([DIRECT, WALL], Belief(DIRECT, 0.99))
    room.run(20)
    room.paths = [replace(DIRECT, snr_db=10), WALL]
    room.run(1)
    room.belief = Belief(DIRECT, 0.2, (replace(WALL, probability=0.04),))
    assert room.run(1).pair.aod_deg == WALL.aod_deg


def test_it_keeps_a_weakened_link_and_gives_up_only_a_dead_one():
    room = ScriptedRoom([DIRECT], Belief(DIRECT, 0.99))
    room.run(20)
    room.paths, room.belief = [replace(DIRECT, snr_db=5)], None
    ue = room.run(50)
    assert (ue.state, ue.attempts, ue.history.outage_frames) == (State.CONNECTED, 1, 0)
    room.paths = [replace(DIRECT, snr_db=-30)]
    room.run(LOST_GRANTS + 10)
    assert ue.state is not State.CONNECTED
    assert ue.history.lost_packets == LOST_GRANTS
    assert ue.history.outage_frames == LOST_GRANTS + 9  # the last frame is not over


def test_a_usable_pair_connects_without_confidence_and_says_so():
    weak = replace(DIRECT, snr_db=8)
    room = ScriptedRoom([weak], Belief(weak, 0.3))
    ue = room.run(UNSURE_SLOTS + UNSURE_GRANTS)
    assert (ue.settled, ue.sure, ue.history.first_link_slots) == (True, False, UNSURE_SLOTS)
    assert "not yet sure" in room.notes[0].text
    assert "the estimator is not sure" in room.notes[-1].text


@pytest.mark.parametrize(("snr_db", "connects"), [(2, True), (-1, False)])
def test_pilots_mend_a_weak_ack_if_any_pair_is_good_enough(snr_db, connects):
    room = ScriptedRoom([replace(DIRECT, snr_db=snr_db)], Belief(BeamPair(13, -17, snr_db), 0.99))
    ue = room.run(10)
    assert [note.kind for note in room.notes[:2]] == ["request", "weak"]
    assert (ue.state is State.CONNECTED, ue.attempts) == (connects, 1)
    room.run(100)
    assert (ue.history.first_link_slots is not None, ue.history.switches) == (connects, 0)


@pytest.mark.parametrize("confidence", [0.3, 0.99])
def test_no_belief_connects_it_to_noise(confidence):
    ue = ScriptedRoom([], Belief(DIRECT, confidence)).run(300)
    assert ue.attempts > 5
    assert ue.history.first_link_slots is None


def tracking_of(room, frames):
    return [room.run(1).tracking for _ in range(frames)]


def test_its_states_follow_the_scene():
    room = ScriptedRoom([DIRECT], Belief(DIRECT, 0.99))
    assert tracking_of(room, 20)[::19] == [Tracking.REFINING, Tracking.HOLDING]
    room.paths = [replace(DIRECT, snr_db=26)]
    assert tracking_of(room, 3) == [Tracking.HOLDING, Tracking.WEAKENED, Tracking.HOLDING]
    room.paths, room.belief = [replace(DIRECT, snr_db=8)], None
    assert set(tracking_of(room, 5)) == {Tracking.BLOCKED}
    room.paths, room.belief = [replace(DIRECT, snr_db=8), WALL], Belief(WALL, 0.5)
    assert tracking_of(room, 2)[-1] is Tracking.WEAKENED
    room.belief = Belief(WALL, 0.99)
    assert tracking_of(room, 30)[-1] is Tracking.HOLDING


def test_one_lost_packet_in_a_still_room_is_no_blockage():
    room = ScriptedRoom([DIRECT], Belief(DIRECT, 0.99))
    pilots = room.run(30).history.refinement_slots
    room.paths = []
    room.run(1)
    room.paths = [DIRECT]
    ue = room.run(5)
    assert (ue.history.lost_packets, ue.history.refinement_slots) == (1, pilots)
    assert not ue.evidence_is_stale


def test_two_outliers_of_opposite_sign_are_no_shift():
    monitor = LinkMonitor(RULES.tracking)
    assert not any(map(monitor.add, [20] * 20 + [25, 14, 20, 14, 25, 20]))
    assert [round(monitor.add(14)) for _ in range(2)] == [0, -6]


@pytest.mark.parametrize("rows", [None, 64])
@pytest.mark.parametrize("turn_deg", [0.1, 0.3, -0.6, 1.0])  # a grant
def test_it_follows_a_turning_ue_and_does_not_call_that_fading(turn_deg, rows):
    azimuths_deg = np.linspace(-45, 45, rows or 2)
    end = Aperture(LINE.array, rows and BeamTable(LINE.array.pencil(azimuths_deg), azimuths_deg))
    room = ScriptedRoom([DIRECT], Belief(DIRECT, 0.99), (end, end))
    room.run(6)
    room.belief, losses_db = None, []
    for grant in range(1, 36):
        room.paths = [replace(DIRECT, aoa_deg=DIRECT.aoa_deg + turn_deg * grant)]
        losses_db.append(room.loss_db)
        assert room.run(1).fading_db == 0
    assert max(losses_db) < 2.5
    assert (room.ue.history.outage_frames, room.ue.history.switches) == (0, 0)


def test_on_a_moving_path_it_does_not_wait_to_be_sure():
    room = ScriptedRoom([DIRECT], Belief(DIRECT, 0.6))
    for grant in range(10):
        room.paths = [replace(DIRECT, aoa_deg=DIRECT.aoa_deg + 0.8 * grant)]
        room.run(1)
    assert (room.ue.refined, room.ue.sure) == (True, False)
    assert room.loss_db < 1


@pytest.mark.parametrize("linked_frames", [1, 3, 8])
def test_it_is_not_refined_on_the_wall_while_a_passer_by_may_leave(linked_frames):
    room = ScriptedRoom([DIRECT, WALL], Belief(DIRECT, 0.6))
    room.run(linked_frames)
    room.paths, room.belief = [replace(DIRECT, snr_db=10), WALL], Belief(WALL, 0.999)
    assert not room.run(15).refined
    assert room.ue.pair.aod_deg == WALL.aod_deg
    room.paths = [DIRECT, WALL]
    while not room.run(1).refined:
        pass
    assert room.loss_db < 1
