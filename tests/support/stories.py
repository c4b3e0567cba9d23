"""Made-up events of a UE that links, for the dashboard and the report."""

from dataclasses import replace

import numpy as np

from bahw.daemons.events import SlotCaptured
from bahw.phy.packet import Packet
from bahw.protocol.notes import PAIR_DETAILS, Note
from bahw.protocol.ue_machine import State
from tests.support.recordings import made_up_slot


class Story:
    """Tells `observers` of one frame after another."""

    def __init__(self, radio, *observers, angles=(10.0, -20.0, 0.0, 0.0)):
        self.frame = 0
        self._radio, self._observers, self._angles = radio, observers, [*map(float, angles)]
        self._state = State.SEARCHING

    @property
    def time_s(self):
        return self.frame * self._radio.scenario.frame_ns / 1e9

    def show(self, event):
        for observer in self._observers:
            observer(replace(event, time_s=self.time_s) if hasattr(event, "time_s") else event)

    def note(self, kind, text, state=None, **details):
        self._state = state or self._state
        details |= dict(zip(PAIR_DETAILS, self._angles, strict=True), state=self._state.value)
        self.show(Note(self.frame, kind, text, details))

    def link(self, bs_antennas=None):
        self.note("joined", "listens", bs_antennas=bs_antennas)
        self.beacon()
        self.note("connected", "connected", State.CONNECTED)

    def beacon(self):
        self.frame += 1
        self.show(replace(made_up_slot(self._radio, self.frame), state=self._state))

    def packets(self, count, snr_db):
        """A beacon and a packet in each frame. None loses the packets; they fill the band."""
        receiver, phy = self._radio.capabilities.receive, self._radio.scenario.phy
        iq = np.zeros((receiver.chains, phy.packet_samples), np.complex64)
        points = np.array([1 + 1j, -1 - 1j]) / 2**0.5
        packet = None if snr_db is None else Packet(snr_db, 0.1, 0, 4, points, 1.0)
        for _ in range(count):
            self.beacon()
            slot = self.frame, 3 * self.frame + 2, "downlink", iq, receiver.pencil(0.0)
            self.show(SlotCaptured(*slot, self._radio.name, 1, packet))
