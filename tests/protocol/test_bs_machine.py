import pytest

from bahw.protocol.bs_machine import SILENT_GRANTS, BsMachine
from bahw.protocol.messages import AccessRequest, Report
from bahw.protocol.meter import LinkMeter


@pytest.fixture
def notes():
    return []


@pytest.fixture
def bs(notes):
    return BsMachine(4, lambda: LinkMeter(2, 1 / 32), notes.append)


def asks(resource, attempt=1):
    return AccessRequest(1, attempt, 10.0, None, resource)


def test_a_message_counts_only_with_its_tone(bs, notes):
    bs.admit({"heard": asks(1), "wrong beam": asks(2)}, heard={1, 5})
    assert list(bs.links) == ["heard"]
    assert [note.kind for note in notes] == ["admitted", "unheard"]


def test_tones_on_one_resource_collide(bs, notes):
    bs.admit({"a": asks(1), "b": asks(1), "c": asks(2)}, heard={1, 2})
    assert list(bs.links) == ["c"]
    assert [note.kind for note in notes] == ["collision", "collision", "admitted"]


def test_ues_that_send_no_tone_neither_collide_nor_get_an_uplink(bs):
    bs.admit({"a": asks(None), "b": asks(None)}, heard=())
    assert [link.two_way for link in bs.links.values()] == [False, False]


def test_acks_go_first_and_the_rest_take_turns(bs):
    bs.admit({name: asks(None) for name in "abc"}, ())
    served = []
    for frame in range(5):
        for name in "abc":
            bs.report(name, Report(1, 10.0))
        if frame == 3:
            bs.admit({"z": asks(None)}, ())
        served += [link.ue_id for link in bs.grant(1)]
        bs.report("z", Report(1, 10.0))
        bs.end_frame()
    assert "".join(served) == "abcza"


def test_an_unconfirmed_ack_is_given_up_at_the_time_out(bs):
    bs.admit({"a": asks(None, attempt=2)}, ())
    for _ in range(4):
        assert bs.grant(4)
        bs.report("a", Report(1, 10.0))  # left over from an earlier attempt
        bs.end_frame()
    assert not bs.links


def test_a_ue_that_leaves_without_a_word_is_dropped(bs, notes):
    bs.admit({"a": asks(None)}, ())
    bs.report("a", Report(1, 10.0))
    for _ in range(SILENT_GRANTS):
        assert bs.grant(4)
        bs.end_frame()
    assert not bs.links
    assert notes[-1].kind == "silent"


def test_a_ue_on_trial_keeps_its_grants_but_is_not_connected(bs, notes):
    bs.admit({"a": asks(None)}, ())
    for _ in range(20):
        assert bs.grant(4)
        bs.report("a", Report(1, 10.0, pilot=(12.0, 0.0), on_trial=True))
        bs.end_frame()
    assert (bs.links["a"].pilot, [note.kind for note in notes]) == ((12, 0), ["admitted"])


def test_the_bs_learns_a_new_aod(bs):
    bs.admit({"a": asks(None)}, ())
    bs.report("a", Report(1, 10.0))
    bs.report("a", Report(1, 12.5))
    assert bs.grant(1)[0].departure == (12.5, 0)


def test_the_meter_gives_the_full_band_snr_and_counts_lost_packets(packet):
    meter = LinkMeter(window=4, band_share=1 / 10)
    assert meter.figures() is None
    for item in (packet(40), packet(20, 3), None, packet(20, 4), None):
        meter.add(item)
    figures = meter.figures()
    assert figures.snr_db == pytest.approx(10 - 3.01, abs=0.01)
    assert (figures.packets, figures.bit_errors, figures.bits) == (2, 7, 1024)
