"""The Radio interface on any SDR with any front end."""

import logging
import math
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from bahw.arrays import Complex
from bahw.beams.calibration import load_calibration
from bahw.config.composed import ComposedRadioSettings
from bahw.config.scenario import Scenario
from bahw.errors import InputError, RadioError
from bahw.radio import resampling, shutdown
from bahw.radio.checks import check_capture, check_samples, check_weights
from bahw.radio.front_end import FrontEnd
from bahw.radio.interface import Capabilities, Direction, Radio
from bahw.radio.plan import ALIGNMENT, RadioPlan
from bahw.radio.sdr import Sdr

_log = logging.getLogger(__name__)

_WARNING_INTERVAL_S = 30.0


class ComposedRadio(Radio):
    """An SDR and a front end, and the order in which they start, turn round and stop.

    Whatever the wiring and the frequency plan, chains come in element order and the spectrum is
    upright. `clipped` says whether the last capture reached the converter's limit, and
    `uncalibrated` lists the directions that lack a calibration and need one. With `calibrated`
    false, the scenario's calibration is neither read nor missed.
    """

    def __init__(
        self,
        scenario: Scenario,
        name: str,
        plan: RadioPlan,
        sdr: Sdr,
        front_end: FrontEnd,
        calibrated: bool,
    ) -> None:
        super().__init__(scenario, name)
        settings = scenario.node(name).radio
        assert isinstance(settings, ComposedRadioSettings)
        self.settings, self.plan, self.sdr, self.front_end = settings, plan, sdr, front_end
        self.clipped = False
        self.uncalibrated = self._calibrate() if calibrated else []
        beamformers = front_end.beamformers
        self.capabilities = Capabilities(
            beamformers.get("transmit"), beamformers.get("receive"), self._longest_capture()
        )
        self._check_scenario()
        self._is_open = self._may_radiate = False
        self._facing: Direction | None = None
        self._playing: Complex | None = None
        self._given = np.empty(0, complex)  # what is playing, as `transmit` was given it
        self._lock = threading.RLock()  # a signal handler may close it under another thread
        self._warned_at: dict[str, float] = {}

    def open(self) -> None:
        """Silence comes first, so that a front end that is absent cannot prevent it."""
        with self._lock:
            self.close()
            shutdown.close_at_exit(self)
            self._is_open = True
            try:
                self.sdr.open()
                self.front_end.open()
                self.sdr.tune()
                self.front_end.tune()
                for direction, beamformer in self.front_end.beamformers.items():
                    self.set_weights(direction, beamformer.pencil(0.0))
                self._face("receive")
            except BaseException:
                self.close()
                raise
        if self.uncalibrated and self.settings.calibration is None:
            self._warn("has no calibration, so its beams may be far off; see `bahw calibrate`")

    def close(self) -> None:
        """Try each step, from the DAC outward, whatever becomes of the others."""
        with self._lock:
            if self._is_open:
                try:
                    with ExitStack() as steps:
                        for step in (self.sdr.close, self.front_end.close, self.sdr.stop):
                            steps.callback(step)
                except RadioError:
                    if self._may_radiate:
                        _log.warning(
                            "%s did not confirm that it is silent; if it has power, check it",
                            self.name,
                        )
                self._is_open = self._may_radiate = False
                self._facing = self._playing = None
            shutdown.forget(self)

    def set_weights(self, direction: Direction, weights: Complex) -> Complex:
        check_weights(self, direction, weights)
        with self._steering(direction):
            return self.front_end.steer(direction, np.asarray(weights))

    def set_antennas(self, direction: Direction, gains: Complex) -> Complex:
        """Give each antenna a complex gain of at most 1, uncalibrated, and return those applied."""
        with self._steering(direction):
            return self.front_end.set_antennas(direction, gains)

    def transmit(self, iq: Complex) -> None:
        if self._playing is not None and np.array_equal(iq, self._given):
            with self._opened():
                if self._playing is not None and not self.had_gap():
                    return
        iq, joins = check_samples(self, iq), self.front_end.joins("transmit")
        given = iq.copy()
        self._check_buffer(math.lcm(ALIGNMENT, iq.shape[1] * self.plan.oversampling))
        # A chain's power is shared among its subarrays.
        iq = resampling.interpolate(joins.T @ iq / np.sqrt(joins[0].sum()), self.plan.oversampling)
        if max(np.abs(iq.real).max(), np.abs(iq.imag).max()) > 1 + 1e-6:
            self._warn("is sending samples beyond full scale, which saturate; keep them within 1")
        with self._opened():
            self._playing, self._given, self._may_radiate = None, given, True
            self._face("transmit")
            self._play(iq)

    def silence(self) -> None:
        with self._lock:
            if self._is_open:
                self._playing = None
                self.sdr.silence()
                self._may_radiate = False

    def capture(self, samples: int) -> Complex:
        check_capture(self, samples)
        wanted = resampling.samples_to_capture(int(samples), self.plan.oversampling)
        with self._opened():
            self.silence()
            self._face("receive")
            iq, clipped = self.sdr.capture(wanted)
        return self._as_chains(iq, clipped, int(samples))

    def had_gap(self) -> bool:
        return self._playing is not None and self.sdr.had_gap()

    def lower_rx_gain(self, step_db: float) -> bool:
        """Turn the receiver down until the next `open`, and say whether it could be."""
        with self._opened():
            return self.sdr.lower_rx_gain(step_db)

    def versions(self) -> dict[str, str]:
        """What runs at each of its addresses."""
        with self._opened():
            return self.sdr.versions()

    @contextmanager
    def _opened(self) -> Iterator[None]:
        with self._lock:
            if not self._is_open:
                raise RadioError(f"the radio of {self.name} is closed; open it first")
            self.sdr.check()
            yield

    @contextmanager
    def _steering(self, direction: Direction) -> Iterator[None]:
        with self._opened():
            yield
            digital = self.front_end.sample_gains(direction) is not None
            if digital and direction == "transmit" and self._playing is not None:
                self._play(self._playing)
            time.sleep(self.plan.settle_s)

    def _as_chains(self, iq: Complex, clipped: bool, samples: int) -> Complex:
        """From what the SDR captured to what the radio returns."""
        self.clipped = clipped
        if self.clipped:
            self._warn(
                f"is clipping; lower {self.plan.section}.radio.rx_gain_db, "
                "or the other radio's tx_gain_db"
            )
        iq = self._weighted("receive", iq.conj() if self.plan.mirrored else iq)
        joins = self.front_end.joins("receive")
        iq = resampling.decimate(joins @ iq / joins[0].sum(), self.plan.oversampling, samples)
        return iq.astype(np.complex64)

    def _play(self, iq: Complex) -> None:
        weighted = self._weighted("transmit", iq)
        self.sdr.transmit(weighted.conj() if self.plan.mirrored else weighted)
        self._playing = iq

    def _weighted(self, direction: Direction, iq: Complex) -> Complex:
        gains = self.front_end.sample_gains(direction)
        return iq if gains is None else iq * gains

    def _face(self, direction: Direction) -> None:
        if direction != self._facing:
            self._facing = None
            self.front_end.face(direction)
            time.sleep(self.plan.settle_s)
            self._facing = direction

    def _calibrate(self) -> list[Direction]:
        """Hand the scenario's calibration to the front end, and list the directions it lacks."""
        front_end, path = self.front_end, self.settings.calibration
        calibration = load_calibration(path, len(front_end.elements)) if path else None
        lacking = []
        for direction in front_end.beamformers:
            if (responses := getattr(calibration, direction, None)) is None:
                lacking.append(direction)
            else:
                front_end.calibrate(direction, responses)
        if path and len(front_end.elements) > 1 and len(lacking) == len(front_end.beamformers):
            raise InputError(
                f"{path} holds no responses for {' or '.join(lacking)}, which {self.name} "
                "needs; measure them with `bahw calibrate`"
            )
        return lacking if front_end.needs_calibration else []

    def _longest_capture(self) -> int | None:
        if self.plan.longest_buffer is None:
            return None
        usable = self.plan.longest_buffer // ALIGNMENT * ALIGNMENT - self.plan.skip_samples
        return max(resampling.longest_capture(usable, self.plan.oversampling), 0)

    def _check_scenario(self) -> None:
        if self.scenario.frame.dwell_s is None:
            raise InputError(
                "real radios share no clock and take milliseconds to change beam; "
                "set frame.dwell_s to auto"
            )
        needed, most = self.scenario.phy.longest_capture_samples, self.capabilities.longest_capture
        if self.capabilities.receive and most is not None and needed > most:
            faster = ", or a sample rate nearer its own" if self.plan.oversampling > 1 else ""
            raise InputError(
                f"a slot needs a capture of {needed} samples, and the board's buffer gives "
                f"{most}; use fewer or shorter symbols{faster}"
            )

    def _check_buffer(self, samples: int) -> None:
        if samples > (largest := self.plan.longest_buffer or samples):
            raise InputError(
                f"{self.name} would need a buffer of {samples} samples, and the board's hold "
                f"{largest}; use fewer or shorter symbols"
            )

    def _warn(self, message: str) -> None:
        now = time.monotonic()
        if now - self._warned_at.get(message, -np.inf) > _WARNING_INTERVAL_S:
            self._warned_at[message] = now
            _log.warning("%s %s", self.name, message)
