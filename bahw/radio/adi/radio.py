"""The Radio interface on ADI boards."""

import logging
import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from bahw.arrays import Complex
from bahw.beams.calibration import load_calibration
from bahw.config.scenario import Scenario
from bahw.errors import InputError, RadioError
from bahw.radio.adi import resampling, shutdown
from bahw.radio.adi.plan import ALIGNMENT, make_plan
from bahw.radio.adi.rig import Rig
from bahw.radio.adi.weights import Panel
from bahw.radio.checks import check_capture, check_samples, check_weights
from bahw.radio.interface import Direction, Radio

_log = logging.getLogger(__name__)

_WARNING_INTERVAL_S = 30.0


class AdiRadio(Radio):
    """A transceiver and a front end, as a profile describes them.

    Whatever the wiring and the frequency plan, chains come in element order and the spectrum is
    upright. `clipped` says whether the last capture reached the converter's limit, and
    `uncalibrated` lists the directions that lack a calibration. With `calibrated` false, the
    scenario's calibration is neither read nor missed.
    """

    def __init__(self, scenario: Scenario, name: str, *, calibrated: bool = True) -> None:
        super().__init__(scenario, name)
        self.plan = make_plan(scenario, name)
        self.capabilities = self.plan.capabilities
        self.clipped = False
        self._panels: dict[Direction, Panel] = {}
        self.uncalibrated: list[Direction] = []
        self._load_panels(calibrated)
        profile = self.plan.profile
        # [chain, subarray]. Chains, like elements, count from the last antenna.
        self._joins = np.eye(profile.chains)[::-1, profile.subarray_chains]
        self._rig: Rig | None = None
        self._lock = threading.RLock()  # a signal handler may close it under another thread
        self._warned_at: dict[str, float] = {}

    def open(self) -> None:
        with self._lock:
            self.close()
            shutdown.close_at_exit(self)
            self._rig = Rig(self.plan)
            try:
                self._rig.open(list(self._panels))
                boresight = np.ones((self.plan.profile.chains, self.plan.profile.elements), complex)
                for direction in self._panels:
                    self.set_weights(direction, boresight)
            except BaseException:
                self.close()
                raise
        if self.uncalibrated and self.plan.settings.calibration is None:
            self._warn("has no calibration, so its beams may be far off; see `bahw calibrate`")

    def close(self) -> None:
        with self._lock:
            if self._rig is not None:
                self._rig.close()
                self._rig = None
            shutdown.forget(self)

    def set_weights(self, direction: Direction, weights: Complex) -> Complex:
        check_weights(self, direction, weights)
        panel = self._panels[direction]
        return panel.weights(self.set_antennas(direction, panel.gains(weights)))

    def set_antennas(self, direction: Direction, gains: Complex) -> Complex:
        """Give each antenna a complex gain of at most 1, uncalibrated, and return those applied."""
        with self._opened() as rig:
            return rig.steer(direction, gains)

    def transmit(self, iq: Complex) -> None:
        iq = check_samples(self, iq)
        self._check_buffer(math.lcm(ALIGNMENT, iq.shape[1] * self.plan.oversampling))
        # A chain's power is shared among its subarrays.
        iq = self._joins.T @ iq / np.sqrt(self._joins[0].sum())
        iq = resampling.interpolate(iq, self.plan.oversampling)
        if max(np.abs(iq.real).max(), np.abs(iq.imag).max()) > 1 + 1e-6:
            self._warn("is sending samples beyond full scale, which saturate; keep them within 1")
        with self._opened() as rig:
            rig.transmit(iq.conj() if self.plan.mirrored else iq)

    def silence(self) -> None:
        with self._lock:
            if self._rig is not None:
                self._rig.silence()

    def capture(self, samples: int) -> Complex:
        check_capture(self, samples)
        wanted = resampling.samples_to_capture(int(samples), self.plan.oversampling)
        with self._opened() as rig:
            iq, self.clipped = rig.capture(wanted)
        if self.clipped:
            self._warn(
                f"is clipping; lower {self.plan.section}.radio.rx_gain_db, "
                "or the other radio's tx_gain_db"
            )
        iq = resampling.decimate(
            self._joins @ iq / self._joins[0].sum(), self.plan.oversampling, int(samples)
        )
        return (iq.conj() if self.plan.mirrored else iq).astype(np.complex64)

    def lower_rx_gain(self, step_db: float) -> bool:
        """Turn the receiver down until the next `open`, and say whether it could be."""
        with self._opened() as rig:
            return rig.transceiver.lower_rx_gain(step_db)

    def versions(self) -> dict[str, str]:
        """What runs at each of its URIs."""
        with self._opened() as rig:
            return {host.uri: host.versions for host in rig.hosts}

    @contextmanager
    def _opened(self) -> Iterator[Rig]:
        with self._lock:
            if self._rig is None:
                raise RadioError(f"the radio of {self.name} is closed; open it first")
            yield self._rig

    def _load_panels(self, calibrated: bool) -> None:
        path, profile = self.plan.settings.calibration, self.plan.profile
        calibration = load_calibration(path, profile.antennas) if path and calibrated else None
        direction: Direction
        for direction in ("receive", "transmit"):
            if (beamformer := getattr(self.capabilities, direction)) is not None:
                responses = getattr(calibration, direction, None)
                self._panels[direction] = Panel(beamformer, profile.rows, responses)
                if responses is None and calibrated and profile.antennas > 1:
                    self.uncalibrated.append(direction)
        if calibration is not None and len(self.uncalibrated) == len(self._panels):
            raise InputError(
                f"{path} holds no responses for {' or '.join(self._panels)}, which {self.name} "
                "needs; measure them with `bahw calibrate`"
            )

    def _check_buffer(self, samples: int) -> None:
        largest = self.plan.profile.transceiver.longest_buffer
        if samples > largest:
            raise InputError(
                f"{self.name} would need a buffer of {samples} samples, and the board's hold "
                f"{largest}; use fewer or shorter symbols"
            )

    def _warn(self, message: str) -> None:
        now = time.monotonic()
        if now - self._warned_at.get(message, -np.inf) > _WARNING_INTERVAL_S:
            self._warned_at[message] = now
            _log.warning("%s %s", self.name, message)
