"""What the SoapySDR module of the second release sends, byte for byte, to a virtual USRP."""

import socket
from contextlib import ExitStack

import numpy as np

from bahw.bench.tone import find_tone
from tests.support.benches import paired_scenario, virtual_bench

FACING = "channel.paths=[{aod_deg: 0, aoa_deg: 0}]"
SETTING_UP = [
    b"antenna 0 0 TX/RX \n",
    b"clock internal \n",
    *(b"set rate %d 0 2500000 \n" % way for way in (0, 1)),
    *(b"set frequency %d 0 3000000000 \n" % way for way in (0, 1)),
    *(b"set gain %d 0 15 \n" % way for way in (0, 1)),
    b"gpio FP0:CTRL 0 127 \n",
    b"gpio FP0:DDR 127 127 \n",
]


class Connection:
    def __init__(self, stack, port):
        self.socket = stack.enter_context(socket.create_connection(("127.0.0.1", port), 60))
        self.incoming = stack.enter_context(self.socket.makefile("rb"))

    def ask(self, request):
        self.socket.sendall(request)
        first, *values = self.incoming.readline().split()
        assert first == b"ok", values
        return values


def test_a_released_driver_sends_and_hears_without_naming_a_port_or_a_time():
    with virtual_bench(paired_scenario(changes=[FACING])) as bench, ExitStack() as stack:
        streams = {}
        for name, way, pins in (("bs", 0, 64 + 32), ("ue1", 1, 32)):
            device, stream = (Connection(stack, bench.boards[name].ports[0]) for _ in range(2))
            device.ask(b"claim \n")
            assert device.ask(b"channels \n") == [b"1"]
            assert device.ask(b"bank \n") == [b"FP0"]
            assert device.ask(b"most_gain 0 \n") == [b"31.5"]
            for request in (*SETTING_UP, b"gpio FP0 %d 127 \n" % pins):
                device.ask(request)
            assert float(*device.ask(b"get rate 1 0 \n")) == 2.5e6
            stream.ask(b"stream %d 0  \n" % way)
            streams[name] = stream
        sending, hearing = streams.values()

        def heard():
            assert hearing.ask(b"activate 2048 \n") == [b"0"]
            assert hearing.ask(b"read 2048 100000 \n")[0] == b"2048"
            iq = np.frombuffer(hearing.incoming.read(8 * 2048), np.complex64)
            hearing.ask(b"deactivate \n")
            return find_tone(iq).detected

        tone = np.tile(0.25 * 1j ** np.arange(4), 2**18).astype(np.complex64)  # 420 ms
        sending.ask(b"activate 0 \n")
        assert sending.ask(b"write 1048576 0 500000 0 \n" + tone.tobytes()) == [b"1048576"]
        assert sending.ask(b"write 1048576 0 500000 1 \n") == [b"1048576"]
        assert heard()
        assert sending.ask(b"write 1 2 100000 0 \n" + bytes(8)) == [b"1"]
        assert [b"0", b"2"] in [sending.ask(b"status 900000 \n") for _ in range(2)]
        assert not heard()
