"""From a board's registers to the medium: the frequency plan, the weights and the samples."""

from dataclasses import dataclass, replace

import numpy as np

from bahw.antenna.array import Array
from bahw.antenna.directions import SPEED_OF_LIGHT_M_S
from bahw.antenna.uniform import LinearArray, PlanarArray
from bahw.arrays import Complex
from bahw.beams.beamformer import Beamformer
from bahw.config.scenario import BS
from bahw.phy.frame import NOMINAL_POWER
from sim_backend.boards.chassis import Chassis
from sim_backend.boards.circuits.circuit import Circuit
from sim_backend.boards.parts.transceiver import ChainTuning
from sim_backend.medium.medium import NOISE_POWER, Medium
from sim_backend.medium.waveform import Waveform

_SILENT_POWER = NOMINAL_POWER * 1e-7


@dataclass(frozen=True, eq=False)
class _Path:
    """One direction, from baseband to the antennas."""

    rate_hz: float
    centre_hz: float
    mirrored: bool
    coefficients: Complex  # [chain, element of the medium], at radio frequency
    gains: Complex  # [chain, 1], at baseband
    symmetric: bool  # whether the array is the same when turned upside down

    @property
    def tuning(self) -> tuple[float, float]:
        return self.rate_hz, self.centre_hz

    @property
    def transmit_weights(self) -> Complex:
        """The medium radiates a^H w. Reversed, that is sum c_k a_k up to a common phase.

        For an array that is not symmetric, only the power can be right.
        """
        gains = self.gains.conj() if self.mirrored else self.gains
        if not self.symmetric:
            return np.asarray(gains * self.coefficients.conj())
        return np.asarray(gains * self.coefficients)[:, ::-1].copy()

    @property
    def receive_weights(self) -> Complex:
        """The medium receives sum conj(w_k) b_k."""
        return self.coefficients.conj()


class AirLink:
    """Keeps one port of the medium in step with one circuit."""

    def __init__(self, medium: Medium, chassis: Chassis, circuit: Circuit) -> None:
        self._chassis = chassis
        self._circuit = circuit
        circuit.spacing_m = chassis.settings.spacing_m or circuit.spacing_m
        array = self._array(circuit.route(True).coefficients.shape[1], chassis.carrier_hz)
        self._symmetric = isinstance(array, LinearArray | PlanarArray)
        untuned = chassis.carrier_hz, False
        self._receive, self._transmit = self._path(False, untuned), self._path(True, untuned)
        self._port = medium.join(
            chassis.name, self._beamformer(self._transmit), self._beamformer(self._receive)
        )
        if (gains := circuit.antenna_gains(transmit=chassis.name == BS)) is not None:
            is_reversed = chassis.name != BS or not self._symmetric  # as the weights of `_Path`
            medium.board_gains[chassis.name] = gains[::-1] if is_reversed else gains
        self._sender = self._port
        if medium.scenario.shares_board(chassis.name):  # its antenna stands where a BS would
            self._sender = medium.join(BS, self._beamformer(self._transmit), None)
        self._waveform: Complex | None = None
        self._update_receiver(None)
        self._update_transmitter(None)

    @property
    def transmitting(self) -> bool:
        """Whether it radiates anything within 70 dB of the nominal power."""
        if self._waveform is None:
            return False
        chain_gains = np.sum(np.abs(self._transmit.transmit_weights) ** 2, axis=1)
        return bool(chain_gains @ np.mean(np.abs(self._waveform) ** 2, axis=1) > _SILENT_POWER)

    def refresh(self, time_ns: int | None = None) -> None:
        """Tell the medium whatever has changed, as of that time or else of now."""
        receive, transmit = self._receive, self._transmit
        self._receive = self._path(False, (receive.centre_hz, receive.mirrored))
        self._transmit = self._path(True, (transmit.centre_hz, transmit.mirrored))
        self._update_receiver(receive, time_ns)
        self._update_transmitter(transmit, time_ns)

    def listen(self, start_ns: int, samples: int) -> Complex:
        """Baseband [chain, sample], with a noise power of 1 at the reference gain."""
        path = self._receive
        iq = self._port.capture(start_ns, samples, clips=False) * np.float32(NOISE_POWER**-0.5)
        self._add_source(iq, path, start_ns)
        self._add_leakage(iq, path, start_ns)
        return np.asarray((iq.conj() if path.mirrored else iq) * path.gains.astype(iq.dtype))

    def leave(self) -> None:
        self._sender.transmit(self._chassis.now_ns(), None)
        self._sender.leave()
        self._port.leave()
        self._waveform = None

    def _array(self, antennas: int, frequency_hz: float) -> Array:
        return self._circuit.array(antennas, SPEED_OF_LIGHT_M_S / frequency_hz)

    def _beamformer(self, path: _Path) -> Beamformer:
        chains, antennas = path.coefficients.shape
        array = self._array(antennas, self._chassis.carrier_hz)
        return Beamformer(array, chains, "full" if antennas < chains else "subarrays")

    def _at_antenna(self, tuning: ChainTuning, lo_hz: float | None) -> ChainTuning:
        """A mixer has two sidebands. The one nearer the scenario's carrier is taken to be meant.

        From baseband there is only one, whichever side of the carrier the LO has drifted to.
        """
        if lo_hz is None:
            return tuning
        if lo_hz <= self._chassis.carrier_hz or tuning.frequency_hz == 0:
            return ChainTuning(
                lo_hz + tuning.frequency_hz, tuning.gain * (lo_hz > 0), tuning.mirrored
            )
        mirrored = tuning.mirrored != self._chassis.settings.mirrored
        return ChainTuning(lo_hz - tuning.frequency_hz, tuning.gain, mirrored)

    def _path(self, transmit: bool, last_plan: tuple[float, bool]) -> _Path:
        """The medium has one tuning for all chains: a chain tuned apart from the rest is lost."""
        transceiver, route = self._circuit.transceiver, self._circuit.route(transmit)
        low_hz, high_hz = self._circuit.band_hz
        carrier_hz = self._chassis.carrier_hz
        tunings = [self._at_antenna(each, route.lo_hz) for each in transceiver.tunings(transmit)]
        live = [each for each in tunings if each.gain and low_hz < each.frequency_hz <= high_hz]
        lead = min(live, key=lambda each: abs(each.frequency_hz - carrier_hz), default=None)
        plan = (lead.frequency_hz, lead.mirrored) if lead else last_plan
        kept = [[each in live and (each.frequency_hz, each.mirrored) == plan] for each in tunings]
        gains = route.gain * np.array([[each.gain or 1] for each in tunings], complex)
        # A wave from a positive angle reaches antenna 1 first, and the medium's last element.
        coefficients = route.coefficients[:, ::-1] * kept
        return _Path(transceiver.rate_hz(transmit), *plan, coefficients, gains, self._symmetric)

    def _update_receiver(self, before: _Path | None, time_ns: int | None = None) -> None:
        path = self._receive
        if before is None or path.tuning != before.tuning:
            self._port.tune("receive", *path.tuning)
        if before is None or not np.array_equal(path.coefficients, before.coefficients):
            self._port.set_weights(
                time_ns or self._chassis.now_ns(), "receive", path.receive_weights
            )

    def _update_transmitter(self, before: _Path | None, time_ns: int | None = None) -> None:
        path, now_ns = self._transmit, time_ns or self._chassis.now_ns()
        if before is None or path.tuning != before.tuning:
            self._sender.tune("transmit", *path.tuning)
        weights = path.transmit_weights
        if before is None or not np.array_equal(weights, before.transmit_weights):
            self._sender.set_weights(now_ns, "transmit", weights)
        waveform = self._circuit.transceiver.dac.waveform
        if before is None or waveform is not self._waveform or path.mirrored != before.mirrored:
            self._waveform = waveform
            turned = waveform.conj() if waveform is not None and path.mirrored else waveform
            self._sender.transmit(now_ns, turned)

    def _add_source(self, iq: Complex, path: _Path, start_ns: int) -> None:
        if (source := self._chassis.settings.source) is None:
            return
        offset_hz = source.frequency_hz - path.centre_hz
        if abs(offset_hz) >= path.rate_hz / 2:
            return
        array = self._array(path.coefficients.shape[1], source.frequency_hz)
        levels = 10 ** (source.snr_db / 20) * path.coefficients @ array.steering(source.angle_deg)
        turns = offset_hz * start_ns / 1e9 % 1 + offset_hz / path.rate_hz * np.arange(iq.shape[1])
        iq += np.outer(levels, np.exp(2j * np.pi * turns))

    def _add_leakage(self, iq: Complex, path: _Path, start_ns: int) -> None:
        """The board's own transmitter, coupled equally from each antenna to each."""
        snr_db, sender, words = (
            self._chassis.settings.leakage_snr_db,
            self._transmit,
            self._waveform,
        )
        if snr_db is None or words is None:
            return
        snr_db = self._circuit.leakage_snr_db if snr_db == "auto" else snr_db
        radiated = sender.transmit_weights.sum(axis=1) @ (
            words.conj() if sender.mirrored else words
        )
        series = Waveform(radiated[None]).series
        frequencies_hz = series.bins * sender.rate_hz / series.period
        offset_hz = sender.centre_hz - path.centre_hz
        heard = np.flatnonzero(np.abs(frequencies_hz + offset_hz) < path.rate_hz / 2)
        if heard.size:
            turned = np.exp(2j * np.pi * ((frequencies_hz + offset_hz) * (start_ns / 1e9) % 1))
            series = replace(series, amplitudes=series.amplitudes * turned.astype(np.complex64))
            samples = series.part(heard[0], heard[-1] + 1).sample(
                sender.rate_hz / path.rate_hz, offset_hz / path.rate_hz, iq.shape[1]
            )
            gain = np.sqrt(10 ** (snr_db / 10) / NOMINAL_POWER)
            iq += gain * path.coefficients.sum(axis=1, keepdims=True) * samples
