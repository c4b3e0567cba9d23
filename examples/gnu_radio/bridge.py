"""A waveform that joins bahw's downlink to GNU Radio's ZeroMQ blocks. See flowgraph.py.

The BS takes its samples from a ZMQ PUSH Sink at `options.source`. The UE hands what it receives to
a ZMQ PULL Source at `options.sink`, with "Pass Tags" on. Each block starts with tags that give its
number, time, beams and SNR. A block that was lost leaves a gap in the numbers.
"""

import logging
import struct
import time

import numpy as np
import zmq

import bahw

log = logging.getLogger("bahw.bridge")


class GnuRadio(bahw.Waveform):
    def __init__(self, scenario, name):
        super().__init__(scenario, name)
        self.waiting = bytearray()
        self.warned_s = time.monotonic()
        self.socket = zmq.Context.instance().socket(zmq.PULL if name == "bs" else zmq.PUSH)
        self.socket.hwm, self.socket.linger = 64, 1000
        if name == "bs":
            self.socket.connect(self.options["source"])
        else:
            self.socket.bind(self.options["sink"])

    def send(self, slot):
        size = 8 * self.samples
        while len(self.waiting) < size and self.socket.poll(0):
            self.waiting += self.socket.recv()
        if len(self.waiting) < size:
            return self.warn(f"waits for samples from GNU Radio at {self.options['source']}")
        block, self.waiting = self.waiting[:size], self.waiting[size:]
        return np.frombuffer(block, np.complex64)

    def receive(self, slot, iq):
        if iq is None:
            return
        tags = {"block": slot.number, "time_s": slot.time_s, "snr_db": slot.snr_db}
        tags |= {"aod_deg": slot.departure[0], "aoa_deg": slot.arrival[0]}
        samples = (iq / slot.gain).astype(np.complex64)
        try:
            self.socket.send(tag_header(tags) + samples.tobytes(), zmq.NOBLOCK)
        except zmq.Again:
            self.warn(f"drops blocks: GNU Radio takes none at {self.options['sink']}")

    def close(self):
        self.socket.close()

    def warn(self, text):
        if time.monotonic() - self.warned_s > 5:
            self.warned_s = time.monotonic()
            log.warning(text)


def tag_header(tags):
    """GNU Radio 3's header of version 1, with each tag on the first sample.

    A tag is its offset and three PMTs: a symbol (2) as key, a double (4), and False (1) as source.
    """
    header = struct.pack("=HBQQ", 0x5FF0, 1, 0, len(tags))
    for key, value in tags.items():
        header += struct.pack("=Q", 0)
        header += struct.pack(f">BH{len(key)}sBdB", 2, len(key), key.encode(), 4, value, 1)
    return header
