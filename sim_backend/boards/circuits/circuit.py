"""What every board's circuit offers, and the manufacturing spread of its elements."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bahw.antenna.array import Array
from bahw.antenna.uniform import LinearArray
from bahw.arrays import Complex, Real
from bahw.config.mixer import Mixer
from bahw.errors import InputError
from sim_backend.boards.chassis import Chassis
from sim_backend.boards.iiod.tree import Device
from sim_backend.boards.parts.transceiver import VirtualTransceiver

# Sizes seen in eight calibrations of three real Phasers.
ELEMENT_GAIN_DB = 1.1
ELEMENT_PHASE_DEG = 20.0
AD9361_CHAIN_PHASE_DEG = 150.0


@dataclass(frozen=True)
class Route:
    """The way between the transceiver's connectors and the antennas, in one direction.

    `coefficients` [chain, antenna] multiply the signal at radio frequency. `lo_hz` is the
    mixer's true LO: None without a mixer, 0 for one that is not driven. `gain` scales the
    received noise as well as the signal.
    """

    coefficients: Complex
    lo_hz: float | None
    gain: float = 1.0


class Circuit(ABC):
    """A board as it is after power-up.

    `array_devices` are served at the radio's `array_uri` if it has one. `responses` holds each
    element's true response: for receiving, then for transmitting.
    """

    transceiver: VirtualTransceiver
    devices: list[Device]
    array_devices: list[Device]
    responses: tuple[Complex, Complex]
    spacing_m: float
    band_hz: tuple[float, float] = (0.0, math.inf)
    leakage_snr_db = 30.0

    @abstractmethod
    def route(self, transmit: bool) -> Route: ...

    def array(self, antennas: int, wavelength_m: float) -> Array:
        """Its antennas of one direction, with element 0 at the route's last antenna."""
        return (
            LinearArray(antennas, self.spacing_m / wavelength_m) if antennas > 1 else LinearArray(1)
        )

    def antenna_gains(self, transmit: bool) -> Real | None:
        """What a calibration of the phases leaves of an array's `responses`: [antenna]."""
        return None

    def hazards(self) -> set[str]:
        """The present states that could damage a real board."""
        return set()


def element_responses(
    chassis: Chassis, transmit: bool, chain_of_element: Sequence[int], chain_phase_deg: float
) -> Complex:
    """Each element's response, with its chain up to `chain_phase_deg` from the first chain."""
    key = "transmit_errors" if transmit else "receive_errors"
    given = chassis.settings.transmit_errors if transmit else chassis.settings.receive_errors
    elements = len(chain_of_element)
    if given is not None:
        if len(given.gain_db) != elements:
            raise InputError(
                f"radio.virtual.{key} of {chassis.name} describes {len(given.gain_db)} elements "
                f"but the board has {elements} in that direction; give one value for each"
            )
        return _phasors(np.array(given.gain_db), np.array(given.phase_deg))
    if not chassis.settings.element_errors or elements == 1:
        return np.ones(elements, complex)
    rng = chassis.generator(key)
    gain_db = rng.normal(0, ELEMENT_GAIN_DB, elements)
    phase_deg = rng.normal(0, ELEMENT_PHASE_DEG, elements)
    chain_deg = [0.0, *rng.uniform(-chain_phase_deg, chain_phase_deg, max(chain_of_element))]
    phase_deg += np.take(chain_deg, chain_of_element)
    responses = _phasors(gain_db, phase_deg)
    return np.asarray(responses / np.sqrt(np.mean(np.abs(responses) ** 2)))


def _phasors(gain_db: Real, phase_deg: Real) -> Complex:
    return np.asarray(10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg)))


def stated_lo_hz(mixer: Mixer, carrier_hz: float) -> float:
    """Where a lab sets the oscillator of the mixer at its antennas."""
    return mixer.lo_hz or carrier_hz + (mixer.if_hz or 0) * (1 if mixer.side == "high" else -1)
