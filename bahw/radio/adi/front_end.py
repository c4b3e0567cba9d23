"""The front end that a profile describes: ADAR1000 chips, pins, switches and synthesisers."""

import time
from contextlib import ExitStack

import numpy as np

from bahw.antenna.array import Array
from bahw.antenna.directions import SPEED_OF_LIGHT_M_S
from bahw.antenna.uniform import LinearArray, PlanarArray
from bahw.arrays import Complex, Real
from bahw.beams.beamformer import Beamformer
from bahw.config.node import NodeSettings
from bahw.config.profile import Profile
from bahw.errors import InputError
from bahw.radio.adi.adar1000 import PHASE_BITS, Chips
from bahw.radio.adi.host import Hosts
from bahw.radio.adi.writes import ProfileWrites
from bahw.radio.front_end import FrontEnd
from bahw.radio.interface import Direction


class BoardFrontEnd(FrontEnd):
    """At `uri`, which the scenario gives in `key`. `lo_hz` ends with the LOs of its mixers."""

    def __init__(
        self,
        profile: Profile,
        carrier_hz: float,
        lo_hz: tuple[float, ...],
        hosts: Hosts,
        uri: str,
        key: str,
    ) -> None:
        beamformer = Beamformer(
            _array(profile, carrier_hz),
            chains=profile.chains,
            wiring="subarrays",
            phase_bits=PHASE_BITS if profile.adar1000 else None,
            power_limit="per-element",
        )
        channels: dict[Direction, list[int]] = {"receive": profile.adcs, "transmit": profile.dacs}
        beamformers = {direction: beamformer for direction in channels if channels[direction]}
        super().__init__(beamformers, np.array(profile.antenna_elements))
        self._profile, self._lo_hz = profile, lo_hz[len(lo_hz) - len(profile.mixers) :]
        self._hosts, self._uri, self._key = hosts, uri, key
        self._chips: Chips | None = None
        self._writes: ProfileWrites | None = None
        self._tuned = False
        self._sample_gains: dict[Direction, Complex] = {}

    def joins(self, direction: Direction) -> Real:
        """Receive chains count from the last antenna, and transmit chains from the opposite end."""
        joins = np.eye(self._profile.chains)[:, self._profile.subarray_chains]
        return joins[::-1] if direction == "receive" else joins

    def sample_gains(self, direction: Direction) -> Complex | None:
        return self._sample_gains.get(direction)

    def set_antennas(self, direction: Direction, gains: Complex) -> Complex:
        if self._chips is not None:
            return self._chips.steer(direction, gains)
        # Without chips, each subarray is one antenna.
        antennas = [subarray.antennas[0] - 1 for subarray in self._profile.subarrays]
        self._sample_gains[direction] = gains[antennas, None]
        return gains

    def open(self) -> None:
        host = self._hosts.connect(self._uri, self._key)
        self._writes = ProfileWrites(host, self._profile, self._lo_hz)
        if self._profile.adar1000 is not None:
            self._chips = Chips(host, self._profile.adar1000)
            self._chips.configure(list(self.beamformers))

    def tune(self) -> None:
        assert self._writes is not None
        self._writes.configure()
        self._tuned = True

    def face(self, direction: Direction) -> None:
        """Break before make: an LNA that wakes beside a live amplifier can be damaged."""
        assert self._writes is not None
        if self._chips is not None:
            self._chips.switch_off("receive" if direction == "transmit" else "transmit")
        self._writes.switch_to(direction)
        if self._chips is not None:
            time.sleep(self._profile.guard_s)
            self._chips.switch_on(direction)

    def close(self) -> None:
        chips, writes, tuned = self._chips, self._writes, self._tuned
        self._chips, self._writes, self._tuned = None, None, False
        with ExitStack() as steps:
            if writes is not None and tuned:
                steps.callback(writes.switch_to, "receive")
            if chips is not None:
                steps.callback(chips.close)


def check_size(node: NodeSettings, section: str, profile: Profile) -> None:
    if (node.elements, node.chains) != (profile.elements, profile.chains):
        raise InputError(
            f"elements is {node.elements} and chains is {node.chains}, which is not this board; "
            f"set {section}.elements to {profile.elements} and {section}.chains to {profile.chains}"
        )


def _array(profile: Profile, carrier_hz: float) -> Array:
    spacing = _wavelengths("spacing_m", profile.spacing_m, carrier_hz)
    if not profile.steers_elevation:
        return LinearArray(profile.elements, spacing)
    apart_m = profile.row_spacing_m or profile.spacing_m
    row_spacing = _wavelengths("row_spacing_m", apart_m, carrier_hz)
    return PlanarArray(profile.columns, profile.rows, spacing, row_spacing)


def _wavelengths(key: str, distance_m: float | None, carrier_hz: float) -> float:
    spacing = 0.5 if distance_m is None else distance_m * carrier_hz / SPEED_OF_LIGHT_M_S
    if not 0.05 <= spacing <= 4:
        raise InputError(
            f"its elements are {spacing:.3g} wavelengths apart, outside 0.05 to 4; "
            f"give the profile's {key} in metres"
        )
    return spacing
