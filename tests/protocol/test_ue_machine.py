import numpy as np
import pytest

from bahw.antenna.uniform import LinearArray
from bahw.protocol.access import UeRules
from bahw.protocol.messages import DownlinkSlot
from bahw.protocol.pairs import Aperture, Apertures, BeamPair, Belief
from bahw.protocol.ue_machine import State, UeMachine

RULES = UeRules(
    confidence=0.95,
    resources=8,
    timeout_frames=4,
    max_backoff_frames=8,
    min_snr_db=0,
    report_packets=2,
    band_share=1 / 10,
)
BLOCKED_PACKETS = RULES.tracking.fading_packets
PATH = BeamPair(10, -20, snr_db=5)  # 15 dB on a packet's subcarriers
OTHER = BeamPair(-40, 30, snr_db=0)


@pytest.fixture
def ue():
    apertures = Apertures(Aperture(LinearArray(32)), Aperture(LinearArray(32)))
    return UeMachine(RULES, apertures, np.random.default_rng(1), lambda note: None)


def hear(ue, packet):
    return ue.hear_packet(DownlinkSlot("ue1", ue.attempts, ue.pair.aod_deg, 0, None), packet)


@pytest.fixture
def settled(ue, packet):
    ue.hear_beacon(Belief(PATH, 0.99, (PATH, OTHER)))
    ue.request(1)
    hear(ue, packet(15))
    hear(ue, packet(15))
    assert ue.settled
    return ue


def test_it_asks_only_once_confident(ue):
    for belief in (None, Belief(PATH, 0.94)):
        ue.hear_beacon(belief)
        assert ue.request(1) is None
    ue.hear_beacon(Belief(PATH, 0.95))
    request = ue.request(7)
    assert (request.serial, request.aod_deg, request.snr_db) == (7, 10, 5)
    assert ue.access.slots == 3


@pytest.mark.parametrize(
    ("expected_db", "pilot_db", "connects"),
    [(5, None, False), (5, 4, False), (5, 6, True), (-8, -1, False), (60, 25, True)],
)
def test_only_a_pilot_near_the_expected_snr_connects(ue, packet, expected_db, pilot_db, connects):
    ue.hear_beacon(Belief(BeamPair(10, -20, expected_db), 0.99))
    ue.request(1)
    ue.tick(1, linked=True)
    report = hear(ue, None if pilot_db is None else packet(pilot_db))
    assert (ue.state is State.CONNECTED, report is not None) == (connects, connects)


def test_an_ack_for_an_earlier_attempt_is_not_expected(ue):
    ue.hear_beacon(Belief(PATH, 0.99))
    ue.request(1)
    assert not ue.expects(DownlinkSlot("ue1", 0, 10.0, 0, None))


def test_retries_back_off_further_and_count_as_access_delay(ue, packet):
    asked_in = []
    for frame in range(400):
        ue.tick(frame, linked=False)
        ue.hear_beacon(Belief(PATH, 0.99))
        if ue.request(frame):
            asked_in.append(frame)
        if len(asked_in) == 30:
            break
    backoffs = np.diff(asked_in) - RULES.timeout_frames
    assert backoffs[0] <= 2
    assert (backoffs.min(), backoffs.max()) == (1, RULES.max_backoff_frames)
    hear(ue, packet(15))
    assert (ue.access.slots, ue.access.delay_frames) == (1, asked_in[-1])


def test_it_follows_a_moving_path_and_tells_the_bs(settled, packet):
    settled.hear_beacon(Belief(BeamPair(11, -20.5, 5), 0.9))
    assert hear(settled, packet(15)).aod_deg == 11
    assert settled.state is State.CONNECTED


@pytest.mark.parametrize(("gain_db", "state"), [(2, State.CONNECTED), (4, State.SEARCHING)])
def test_it_leaves_a_path_only_for_a_clearly_better_one(settled, gain_db, state):
    better = BeamPair(-40, 30, PATH.snr_db + gain_db)
    settled.hear_beacon(Belief(better, 0.99, (better, PATH)))
    assert settled.state is state


def test_a_handover_that_fails_leads_straight_back(settled):
    better = BeamPair(-40, 30, PATH.snr_db + 4)
    settled.hear_beacon(Belief(better, 0.99, (better, PATH)))
    asked_deg = []
    for frame in range(40):
        settled.tick(frame, linked=False)
        settled.hear_beacon(Belief(better, 0.5))
        if request := settled.request(frame):
            asked_deg.append(request.aod_deg)
    assert asked_deg == [better.aod_deg, PATH.aod_deg]


def test_a_fade_is_not_a_blockage(settled, packet):
    for item in 3 * [*[None] * (BLOCKED_PACKETS - 1), packet(12)]:
        hear(settled, item)
    assert settled.state is State.CONNECTED


def test_a_blockage_sends_it_to_the_next_best_path(settled, packet):
    for _ in range(BLOCKED_PACKETS):
        hear(settled, packet(2))
    assert settled.evidence_is_stale
    assert settled.request(2).aod_deg == OTHER.aod_deg


def test_it_asks_again_when_the_bs_has_dropped_it(settled):
    settled.tick(9, linked=False)
    assert settled.request(2).attempt == 2
