"""The IIOD server against clients that misbehave."""

import contextlib
import errno
import gc
import io
import socket
import threading
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sim_backend.boards.iiod.commands import MAX_LINE_BYTES, Command, parse_command
from sim_backend.boards.iiod.session import MAX_WRITE_BYTES, Session, VirtualHost
from sim_backend.boards.iiod.tree import Device, Tree
from sim_backend.boards.iiod.values import inert
from sim_backend.boards.server import MAX_CONNECTIONS
from tests.support.virtual_boards import TIDY, Rig, board_scenario, is_noise, pyadi, tone

QUICK = settings(derandomize=True, deadline=None, max_examples=150, database=None)
PLUTO = {"board": "pluto"} | TIDY


class IiodClient(contextlib.AbstractContextManager):
    def __init__(self, port):
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=60)
        self.incoming = self.socket.makefile("rb")

    def __exit__(self, *exception):
        self.incoming.close()
        self.socket.close()

    def ask(self, line, payload=b""):
        """The status line of the answer, empty if the server hung up."""
        with contextlib.suppress(ConnectionError):
            self.socket.sendall(line + b"\r\n" + payload)
            return self.incoming.readline().strip()
        return b""

    def alive(self):
        return self.ask(b"VERSION").startswith(b"0.24")


def refusal(number):
    return b"%d" % -number


@pytest.fixture
def board(rig):
    return rig(PLUTO, PLUTO).boards["ue1"]


@pytest.mark.parametrize(
    ("line", "command"),
    [
        (b"READ d INPUT c a\r\n", Command("READ", "d", "INPUT", "c", "a")),
        (b"WRITE  d DEBUG a 12\n", Command("WRITE", "d", "DEBUG", "", "a", 12)),
        (b"OPEN d 8 0000000f CYCLIC", Command("OPEN", "d", "", "", "", 8, "0000000f", True)),
    ],
)
def test_parsing(line, command):
    assert parse_command(line) == command


WORDS = st.sampled_from(
    b"PRINT TIMEOUT READ WRITE SET OPEN CLOSE READBUF WRITEBUF INPUT OUTPUT DEBUG BUFFER CYCLIC "
    b"BUFFERS_COUNT chip gain 0 3 -1 99999999999 00000003 \xff \0".split(b" ")
)
LINES = st.lists(WORDS, max_size=6).map(b" ".join) | st.binary(max_size=40)


@QUICK
@given(st.lists(LINES, max_size=8))
def test_any_bytes_get_well_formed_answers_and_each_line_is_counted(lines):
    host, answers = VirtualHost(), []
    tree = Tree("test", [Device("chip", attributes=inert("gain"))])
    Session(host, tree, io.BytesIO(b"\r\n".join(lines)), answers.append).run()
    assert all(answer.endswith(b"\n") and int(answer.split()[0]) > -200 for answer in answers)
    assert len(answers) <= host.round_trips + host.malformed <= len(answers) + 2


@pytest.mark.parametrize("model", ["phaser", "stingray"])
def test_every_attribute_survives_any_value(model, monkeypatch):
    crashes = []
    monkeypatch.setattr(threading, "excepthook", crashes.append)
    texts = [b"", b"1", b"-1", b"9" * 20, b"0.5", b"nan", b"\xff", b"1, 1, 1, 1.", b"0x28 0x3"]
    with contextlib.ExitStack() as stack:
        board = Rig(stack, board_scenario({"board": model} | TIDY, PLUTO)).boards["bs"]
        for port in board.ports:
            client = stack.enter_context(IiodClient(port))
            for address in one_of_each_attribute(port):
                for text in texts:
                    status = client.ask(b"WRITE %s %d" % (address, len(text)), text)
                    assert -200 < int(status) <= len(text), (address, text, crashes)
                if (size := int(client.ask(b"READ " + address))) >= 0:
                    assert client.incoming.read(size + 1).endswith(b"\0\n")
        assert board.malformed == 0


def one_of_each_attribute(port):
    pyadi()
    import iio

    found = {}
    context = iio.Context(f"ip:127.0.0.1:{port}")
    for device in context.devices:
        scopes = [("", device.attrs), ("DEBUG", device.debug_attrs)] + [
            (f"{'OUTPUT' if channel.output else 'INPUT'} {channel.id}", channel.attrs)
            for channel in device.channels
        ]
        for scope, names in scopes:
            for name in names:
                key = device.name[:8], scope.rstrip("0123456789_iq"), name
                found[key] = f"{device.id} {scope} {name}".encode()
    return found.values()


def test_a_malformed_command_is_answered_and_counted(board):
    with IiodClient(board.ports[0]) as client:
        for line in (b"FORMAT", b"READ", b"WRITE iio:device0 x -1", b"OPEN x 1 zz", b"\xff\0"):
            assert client.ask(line) == refusal(errno.EINVAL)
        assert client.ask(b"ZPRINT") == refusal(errno.EINVAL)  # a fair question
        assert client.alive()
    assert (board.malformed, board.round_trips) == (5, 2)


@pytest.mark.parametrize(
    ("line", "number"),
    [
        (b"READ nothing x", errno.ENODEV),
        (b"READ ad9361-phy INPUT voltage9 x", errno.ENXIO),
        (b"READ ad9361-phy x", errno.ENOENT),
        (b"READBUF cf-ad9361-lpc 16", errno.EBADF),
        (b"OPEN ad9361-phy 16 00000003", errno.EINVAL),
        (b"OPEN cf-ad9361-lpc 0 00000003", errno.EINVAL),
        (b"OPEN cf-ad9361-lpc 16 0000000f", errno.EINVAL),
        (b"OPEN cf-ad9361-lpc 4194305 00000003", errno.ENOMEM),
        (b"SET cf-ad9361-lpc BUFFERS_COUNT 65", errno.EINVAL),
    ],
)
def test_an_impossible_request_gets_its_error_number(board, line, number):
    with IiodClient(board.ports[0]) as client:
        assert client.ask(line) == refusal(number)
        assert client.alive()


def test_a_transfer_cannot_exceed_its_buffer_nor_the_timeout(rig):
    board = rig(PLUTO, PLUTO | {"stale_buffers": True}).boards["ue1"]
    with IiodClient(board.ports[0]) as client:
        assert client.ask(b"OPEN cf-ad9361-dds-core-lpc 4 00000003") == b"0"
        assert client.ask(b"WRITEBUF cf-ad9361-dds-core-lpc 17") == refusal(errno.EINVAL)
        assert client.ask(b"SET cf-ad9361-lpc BUFFERS_COUNT 64") == b"0"
        assert client.ask(b"OPEN cf-ad9361-lpc 1000000 00000003") == refusal(errno.ENOMEM)
        assert client.ask(b"SET cf-ad9361-lpc BUFFERS_COUNT 1") == b"0"
        assert client.ask(b"OPEN cf-ad9361-lpc 40000 00000003") == b"0"
        assert client.ask(b"TIMEOUT 1") == b"0"
        assert client.ask(b"READBUF cf-ad9361-lpc 160000") == refusal(errno.ETIMEDOUT)


@pytest.mark.parametrize(
    ("line", "number"),
    [
        (b"R" * (MAX_LINE_BYTES + 1), errno.EINVAL),
        (b"WRITE ad9361-phy ensm_mode %d" % (MAX_WRITE_BYTES + 1), errno.EFBIG),
    ],
    ids=["line", "write"],
)
def test_too_much_is_refused_and_ends_that_connection_alone(board, line, number):
    with IiodClient(board.ports[0]) as client, IiodClient(board.ports[0]) as other:
        assert client.ask(line) == refusal(number)
        assert not client.alive()
        assert other.alive()
    assert board.malformed == 1


def test_a_client_that_stalls_in_a_write_holds_up_nobody(board):
    with IiodClient(board.ports[0]) as stalled, IiodClient(board.ports[0]) as other:
        stalled.socket.sendall(b"WRITE ad9361-phy ensm_mode 100\r\nhalf")
        assert other.ask(b"WRITE ad9361-phy ensm_mode 3", b"fdd") == b"3"


def test_connections_beyond_the_limit_are_closed_until_others_leave(board):
    with contextlib.ExitStack() as stack:
        clients = [
            stack.enter_context(IiodClient(board.ports[0])) for _ in range(MAX_CONNECTIONS + 1)
        ]
        assert [client.alive() for client in clients] == [True] * MAX_CONNECTIONS + [False]
        assert clients[0].ask(b"EXIT") == b""
        assert stack.enter_context(IiodClient(board.ports[0])).alive()


def test_memory_stays_flat_as_buffers_come_and_go(plutos):
    _, hearer, sender = plutos(stale_buffers=True)  # the medium keeps less of a UE's past
    hearer.rx_buffer_size = 64

    def held_after(rounds):
        for number in range(rounds):
            sender.tx_destroy_buffer()
            sender.tx(tone(number, samples=2**15))
            hearer.rx_destroy_buffer()
            hearer.rx()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        settled = held_after(10)  # the medium's history of waveforms is full by then
        assert held_after(15) - settled < 2**18  # the size of one waveform
    finally:
        tracemalloc.stop()


def test_a_board_that_drops_away_falls_silent_and_returns_rebooted(plutos):
    bench, sender, hearer = plutos()
    board = bench.boards["bs"]
    board.vanish()
    with pytest.raises(BrokenPipeError):
        sender.tx_lo = 1_000_000_000
    with pytest.raises(Exception, match="No device found"):
        pyadi().Pluto(bench.uri("bs"))
    assert is_noise(hearer.rx())
    board.come_back()
    assert pyadi().Pluto(bench.uri("bs")).tx_lo == 2_400_000_000


def test_a_board_that_goes_silent_keeps_transmitting_and_can_keep_its_settings(plutos):
    bench, _sender, hearer = plutos()
    board = bench.boards["bs"]
    board.vanish(silently=True)
    with IiodClient(board.ports[0]) as client:
        client.socket.settimeout(0.1)
        with pytest.raises(TimeoutError):
            client.alive()
    assert not is_noise(hearer.rx())
    board.come_back(reboot=False)
    assert pyadi().Pluto(bench.uri("bs")).tx_lo == 2_200_000_000


def test_no_thread_outlives_the_bench():
    before = set(threading.enumerate())
    with contextlib.ExitStack() as clients:
        with contextlib.ExitStack() as stack:
            board = Rig(stack, board_scenario(PLUTO, PLUTO)).boards["bs"]
            assert clients.enter_context(IiodClient(board.ports[0])).alive()
        assert set(threading.enumerate()) <= before
