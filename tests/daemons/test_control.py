"""The cable between UE and BS, over real sockets, with the test as the BS's radio loop."""

import pickle
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest
import zmq

from bahw.config.loading import change_scenario, load_scenario
from bahw.daemons.bs_control import BsControl, OpenSlot, bs_endpoint
from bahw.daemons.ue_control import BsLostError, UeControl
from bahw.errors import InputError
from bahw.protocol import messages, wire
from bahw.protocol.messages import (
    AccessRequest,
    AccessSlot,
    Goodbye,
    Hello,
    Poll,
    Ready,
    Refusal,
    Reply,
    Stranger,
    Welcome,
)
from bahw.radio.interface import WallClock
from bahw.transport.client import Client
from bahw.transport.keys import create_keys
from bahw.transport.waiting import Wait
from sim_backend import running_air
from sim_backend.air.messages import AirReply, Attach, air_endpoint


@pytest.fixture
def scenario(base_port):
    return load_scenario("default", [f"network.base_port={base_port}"])


def start_bs(scenario, run=1):
    welcome = Welcome(run, scenario.shared_settings(), 32, 0.5, "paper", 0, True)
    return BsControl(scenario, welcome, WallClock(), insecure=False)


@pytest.fixture
def bs(scenario):
    with start_bs(scenario) as control:
        yield control


@pytest.fixture
def ue(scenario):
    with closing(UeControl(scenario, "ue1", WallClock())) as control:
        yield control


@pytest.fixture
def raw_socket():
    with zmq.Context() as context, ExitStack() as sockets:

        def make(kind):
            made = sockets.enter_context(context.socket(kind))
            made.linger, made.rcvtimeo = 0, 30_000
            return made

        yield make


def new_client(scenario, name="ue1"):
    return closing(Client(bs_endpoint(scenario), wire.Decoder(Reply), name))


def test_a_slot_whose_signal_had_a_gap_is_withdrawn(scenario, ue):
    welcome, gaps = Welcome(1, scenario.shared_settings(), 32, 0.5, "paper", 0, True), []
    with BsControl(scenario, welcome, WallClock(), False, lambda: bool(gaps)) as bs:
        ue.greet()
        bs.open_slot(OpenSlot(serial=1, slot=AccessSlot()))
        announcement = ue.ask(Poll())
        assert ue.still_open(announcement)
        gaps.append("underflow")
        assert not ue.still_open(announcement)


def test_a_capture_counts_only_if_its_slot_is_still_open(bs, ue):
    ue.greet()
    bs.open_slot(OpenSlot(serial=1, slot=AccessSlot()))
    announced = ue.ask(Poll())
    assert ue.still_open(announced)
    bs.close_slot()
    assert not ue.still_open(announced)
    bs.open_slot(OpenSlot(serial=2, slot=AccessSlot()))
    assert not ue.still_open(announced)


@pytest.mark.parametrize("spoilt_by", [None, "lateness", "a gap"])
def test_a_paced_capture_is_kept_only_if_it_was_done_in_its_open_slot(scenario, ue, spoilt_by):
    settings = scenario.shared_settings() | {messages.REVISION_KEY: "3", messages.PACED_KEY: "yes"}
    welcome, gaps = Welcome(1, settings, 32, 0.5, "paper", 0, True), []
    with BsControl(scenario, welcome, WallClock(), False, lambda: bool(gaps)) as bs:
        ue.greet()
        assert ue.ask(Ready()).slot is None
        bs.open_slot(OpenSlot(serial=1, slot=AccessSlot(), audience=frozenset(["ue1"])))
        assert ue.ask(Ready()).slot == AccessSlot()
        if spoilt_by == "lateness":
            bs.close_slot()
            bs.open_slot(OpenSlot(serial=2, slot=AccessSlot(), audience=frozenset(["ue1"])))
        gaps += ["underflow"] * (spoilt_by == "a gap")
        assert ue.ask(Ready(done=1)).kept == (0 if spoilt_by else 1)


def test_a_slot_of_a_restarted_bs_is_not_the_same_slot(scenario, ue):
    with start_bs(scenario, run=1) as bs:
        ue.greet()
        bs.open_slot(OpenSlot(serial=1, slot=AccessSlot()))
        announced = ue.ask(Poll())
    with start_bs(scenario, run=2) as bs:
        bs.open_slot(OpenSlot(serial=1, slot=AccessSlot()))
        with pytest.raises(BsLostError):
            ue.still_open(announced)


def test_a_late_request_is_not_filed_under_the_next_slot(bs, ue):
    ue.greet()
    bs.open_slot(OpenSlot(serial=2, slot=AccessSlot()))
    ue.ask(AccessRequest(1, 1, 0.0, None, 0))
    assert bs.requests() == {}
    ue.ask(AccessRequest(2, 1, 0.0, None, 0))
    assert list(bs.requests()) == ["ue1"]


def test_an_id_is_taken_while_its_holder_lives(scenario, bs, ue):
    with new_client(scenario) as first, new_client(scenario) as second:
        assert isinstance(first.ask(Hello("ue1"), 30), Welcome)
        assert "another UE has the id ue1" in second.ask(Hello("ue1"), 30).reason
    assert ue.greet().run == 1


def test_a_new_hello_ends_the_link_that_its_id_had(bs, ue):
    ue.greet()
    assert bs.collect_news() == [("ue1", Goodbye())]


def test_the_number_of_ues_has_a_limit(scenario, bs, monkeypatch):
    monkeypatch.setattr(messages, "MAX_UES", 2)
    with ExitStack() as stack:
        clients = [stack.enter_context(new_client(scenario)) for _ in range(3)]
        replies = [client.ask(Hello(f"ue{index}"), 30) for index, client in enumerate(clients)]
    assert [type(reply) for reply in replies] == [Welcome, Welcome, Refusal]


def test_a_different_scenario_is_named(scenario, bs):
    other = change_scenario(scenario, ["link.subcarriers=32"])
    with (
        closing(UeControl(other, "ue1", WallClock())) as ue,
        pytest.raises(InputError, match=r"link\.subcarriers is 32 here but 64 for the BS"),
    ):
        ue.greet()


def test_malformed_messages_are_dropped_and_counted(scenario, raw_socket, caplog):
    with start_bs(scenario):
        stranger = raw_socket(zmq.DEALER)
        stranger.connect(f"tcp://127.0.0.1:{scenario.network.control_port}")
        for parts in ([b""], [b"two", b"parts"], [wire.header(1) + pickle.dumps(Hello("ue1"))]):
            stranger.send_multipart(parts)
        stranger.send(b"bahw\x00\x07" + (5).to_bytes(8))
        assert stranger.recv() == wire.header(5)  # tells a later version ours
        stranger.send(wire.encode(6, Hello("ue1")))
        assert isinstance(wire.Decoder(Reply).decode(stranger.recv())[1], Welcome)
    assert "malformed messages dropped: 4" in caplog.text


def test_an_oversized_message_ends_its_connection(scenario, bs, ue, raw_socket):
    stranger = raw_socket(zmq.DEALER)
    with stranger.get_monitor_socket(zmq.EVENT_DISCONNECTED) as events:
        stranger.connect(f"tcp://127.0.0.1:{scenario.network.control_port}")
        stranger.send(bytes(messages.MAX_MESSAGE_BYTES + 1))
        assert events.poll(30_000)
        stranger.disable_monitor()
    assert ue.greet().run == 1


@pytest.fixture
def fake_bs(scenario, raw_socket):
    socket = raw_socket(zmq.ROUTER)
    socket.bind(f"tcp://127.0.0.1:{scenario.network.control_port}")
    return socket


def test_another_protocol_version_is_named_however_late_it_answers(scenario, fake_bs):
    with new_client(scenario) as client:
        while not fake_bs.poll(0):
            client.ask(Poll(), 0.05)
        peer, question = fake_bs.recv_multipart()
        fake_bs.send_multipart([peer, b"bahw\x00\x02" + question[6:14]])
        with pytest.raises(InputError, match="protocol version 2 and this program version 1"):
            client.ask(Poll(), 30)


def test_a_malformed_answer_is_dropped_and_counted(scenario, fake_bs, caplog):
    with new_client(scenario) as client, ThreadPoolExecutor() as pool:
        answer = pool.submit(client.ask, Poll(), 30)
        peer, question = fake_bs.recv_multipart()
        for reply in (b"junk", question, question[:14] + wire.encode(0, Stranger())[14:]):
            fake_bs.send_multipart([peer, reply])
        assert answer.result() == Stranger()
    assert "malformed messages dropped: 2" in caplog.text


def test_a_stall_of_the_asker_is_not_taken_for_a_silent_server(scenario, fake_bs, monkeypatch):
    stalled_s = [0]
    clock = SimpleNamespace(monotonic=lambda: time.monotonic() + stalled_s[0])
    monkeypatch.setattr("bahw.transport.client.time", clock)
    with new_client(scenario) as client, ThreadPoolExecutor() as pool:
        answer = pool.submit(client.ask, Poll(), 30)
        fake_bs.recv_multipart()
        stalled_s[0] = 3600
        peer, question = fake_bs.recv_multipart()
        fake_bs.send_multipart([peer, question[:14] + wire.encode(0, Stranger())[14:]])
        assert answer.result() == Stranger()


@pytest.fixture
def keyed(scenario, tmp_path):
    create_keys(tmp_path, ["bs", "air", "ue1", "a/b"])
    return change_scenario(scenario, [f"network.keys={tmp_path}"])


def test_a_key_cannot_take_the_id_or_end_the_link_of_another(keyed):
    with start_bs(keyed) as bs, new_client(keyed, "a/b") as own, new_client(keyed) as other:
        assert "not that of a/b" in other.ask(Hello("a/b"), 30).reason
        assert other.ask(Goodbye(), 30) == Stranger()
        assert bs.collect_news() == []
        assert isinstance(own.ask(Hello("a/b"), 30), Welcome)


def test_a_key_cannot_join_the_air_under_another_name(keyed):
    client = Client(air_endpoint(keyed), wire.Decoder(AirReply), "ue1")
    with running_air(keyed), closing(client):
        for name in ("bs", "a/b", "unlisted"):
            assert f"not that of {name}" in client.ask(Attach(name, None, None), 30).reason


def test_a_failed_handshake_is_named_each_time_and_is_not_final(scenario, keyed):
    with new_client(scenario) as client:
        assert client.explain_silence("bahw-bs") == "start it with bahw-bs"
        with start_bs(keyed):
            for _ in range(3):
                while "network.keys" not in client.explain_silence("bahw-bs"):
                    assert client.ask(Hello("ue1"), 0.05) is None
        with start_bs(scenario):
            while client.ask(Hello("ue1"), 0.5) is None:
                client.explain_silence("bahw-bs")


def test_a_wait_speaks_again_when_it_knows_more(caplog):
    wait = Wait()
    with caplog.at_level("INFO"):
        for remedy in ("start it", "check the keys"):
            wait.go_on("the BS", remedy)
    assert caplog.messages == ["waiting for the BS; start it", "waiting for the BS; check the keys"]
