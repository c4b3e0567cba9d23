"""Measuring each antenna's gain and phase against a source at a known angle.

Every antenna stays fully on while their phases take random values, and only the power of a tone
is read each time. So the radios need share no clock, no antenna has to be off, and every reading
has the signal of the whole array. The offsets between chains are part of the responses.
"""

import logging
from contextlib import ExitStack

import numpy as np

from bahw.arrays import Complex
from bahw.beams.calibration import Calibration
from bahw.bench.retrieval import fit_responses
from bahw.bench.tone import Tone, find_tone, listen, send_tone, use_one_element
from bahw.config.adi import AdiRadioSettings
from bahw.config.profile import load_profile
from bahw.config.scenario import BS, Scenario, check_node
from bahw.errors import InputError, RunError
from bahw.files.numbers import in_hertz
from bahw.radio.adi import AdiRadio
from bahw.radio.adi.weights import by_antenna
from bahw.radio.backends import make_radio
from bahw.radio.interface import Direction, Radio
from bahw.seeds import generator

_log = logging.getLogger(__name__)

GOOD_ERROR = 0.05
"""Readings are added until the responses are this close, which costs a beam 0.01 dB."""
WORST_ERROR = 0.2
"""A calibration that is still further off than this is refused."""

_BATCHES = 3
_LOUDEST, _QUIETEST = 0.7, 0.02  # the tone's amplitude
_SEARCH_SAMPLES, _SEARCHES = 4096, 4
_FEWEST_SAMPLES, _MOST_SAMPLES = 1024, 32768
_READING_SNR = 3000.0
_DRIFT_CYCLES = 1 / 32


def needs_calibration(scenario: Scenario, name: str) -> bool:
    """Whether that radio is an ADI board with more than one antenna."""
    radio = scenario.node(name).radio
    return isinstance(radio, AdiRadioSettings) and load_profile(radio.profile).antennas > 1


def measure_calibration(
    scenario: Scenario, name: str, angle_deg: float = 0.0, *, external_source: bool = False
) -> Calibration:
    """Measure the array of `name`, which sees the scenario's other radio at `angle_deg`.

    Each direction that the other radio allows is measured. With `external_source` that radio
    is left alone, and the array listens to any steady tone near the carrier.
    """
    check_node(scenario, name)
    if not -90 <= angle_deg <= 90:
        raise InputError(f"the angle is {angle_deg}; give one from -90 to 90 degrees")
    if not needs_calibration(scenario, name):
        raise InputError(f"{name} has no ADI array to calibrate; name a radio that has one")
    array = AdiRadio(scenario, name, calibrated=False)
    other = None if external_source else _other_radio(scenario, name)
    directions = _directions(array, other)
    with ExitStack() as radios:
        for radio in filter(None, (array, other)):
            radios.enter_context(radio)
        measured = {way: _Measurement(array, way, other).responses(angle_deg) for way in directions}
    source = "an external tone" if other is None else other.name
    note = f"{name} against {source} at {angle_deg:g} degrees, {in_hertz(scenario.carrier_hz)}"
    return Calibration(measured.get("receive"), measured.get("transmit"), note=note)


def _other_radio(scenario: Scenario, name: str) -> Radio:
    other = scenario.ue_ids[0] if name == BS else BS
    if isinstance(scenario.node(other).radio, AdiRadioSettings):
        return AdiRadio(scenario, other, calibrated=False)
    return make_radio(scenario, other)


def _directions(array: Radio, other: Radio | None) -> list[Direction]:
    directions: list[Direction] = []
    if array.capabilities.receive and (other is None or other.capabilities.transmit):
        directions.append("receive")
    if array.capabilities.transmit and other is not None and other.capabilities.receive:
        directions.append("transmit")
    if not directions:
        raise InputError(
            f"{array.name} and its source cannot hear each other in either direction; "
            "pair a radio that transmits with one that receives"
        )
    return directions


class _ClippedError(Exception):
    """The receiver reached its limit, so the readings so far are not comparable with more."""


class _Measurement:
    """One direction of one array."""

    def __init__(self, array: AdiRadio, direction: Direction, other: Radio | None) -> None:
        self._array, self._direction, self._other = array, direction, other
        self._source = other if direction == "receive" else array
        self._listener = other if other is not None and direction == "transmit" else array
        self._rng = generator(array.scenario.seed, "calibration", array.name, direction)
        self._amplitude = _LOUDEST

    def responses(self, angle_deg: float) -> Complex:
        """g [antenna], of unit RMS and with the first antenna's phase at zero."""
        _log.info("%s: measuring its %s side", self._array.name, self._direction)
        if self._other is not None:
            use_one_element(self._other, "transmit" if self._other is self._source else "receive")
        heard = self._without_clipping()
        line = getattr(self._array.capabilities, self._direction).array
        responses = heard / by_antenna(line.steering(angle_deg), self._array.plan.profile.rows)
        scale = np.sqrt(np.mean(np.abs(responses) ** 2)) * np.exp(1j * np.angle(responses[0]))
        return np.asarray(responses / scale)

    def _without_clipping(self) -> Complex:
        while True:
            if self._source is not None:
                send_tone(self._source, self._amplitude)
            try:
                return self._fit()
            except _ClippedError:
                self._back_off()

    def _back_off(self) -> None:
        """The source goes down first, because a receiver's phase can change with its gain."""
        if self._source is not None and self._amplitude / 3 >= _QUIETEST:
            self._amplitude /= 3
        elif not (isinstance(self._listener, AdiRadio) and self._listener.lower_rx_gain(10)):
            raise RunError(
                f"{self._listener.name} clips even at its lowest gain; "
                "weaken the source or move it further away"
            )
        _log.info("%s: starting again 10 dB lower", self._array.name)

    def _fit(self) -> Complex:
        cycles, samples = self._search()
        gains, amplitudes = [], []
        for _ in range(_BATCHES):
            for _ in range(5 * self._array.plan.profile.antennas + 10):
                gains.append(self._scramble())
                tone = self._listen(samples, cycles, _DRIFT_CYCLES)
                cycles = tone.cycles if tone.detected else cycles
                amplitudes.append(np.sqrt(tone.power))
            fit = fit_responses(np.array(gains), np.array(amplitudes), self._rng)
            if fit.error <= GOOD_ERROR:
                break
        if fit.error > WORST_ERROR or np.std(amplitudes) < 0.1 * np.mean(amplitudes):
            raise RunError(
                f"the tone's power does not follow the phases of {self._array.name}; keep the room "
                "still, strengthen the source, and check that it is heard through the antennas"
            )
        _log.info("%s: %d readings, %.1f %% error", self._array.name, len(gains), 100 * fit.error)
        return fit.responses

    def _search(self) -> tuple[float, int]:
        """Where the tone is, and how many samples a reading of it needs."""
        for samples in (_SEARCH_SAMPLES, _MOST_SAMPLES):
            tones = []
            for _ in range(_SEARCHES):
                self._scramble()
                tones.append(self._listen(samples))
            if (strongest := max(tones, key=lambda tone: tone.power)).detected:
                snr = np.mean([tone.power / tone.noise_power for tone in tones])
                needed = 2 ** np.ceil(np.log2(_READING_SNR / snr))
                return strongest.cycles, int(np.clip(needed, _FEWEST_SAMPLES, _MOST_SAMPLES))
        scenario = self._array.scenario
        remedy = (
            f"set carrier_hz about {in_hertz(scenario.phy.sample_rate_hz / 8)} below its frequency"
            if self._source is None
            else "run `bahw doctor`"
        )
        raise RunError(
            f"{self._listener.name} hears no tone near {in_hertz(scenario.carrier_hz)}; "
            f"check that the source is on and faces it, and {remedy}"
        )

    def _scramble(self) -> Complex:
        profile = self._array.plan.profile
        gains = np.exp(2j * np.pi * self._rng.random(profile.antennas))
        if profile.adar1000 is None:  # phases alone cannot tell which of two is the stronger
            gains *= self._rng.uniform(0.2, 1, profile.antennas)
        return self._array.set_antennas(self._direction, gains)

    def _listen(self, samples: int, near: float = 0.0, within: float = 0.5) -> Tone:
        iq = listen(self._listener, samples)
        if isinstance(self._listener, AdiRadio) and self._listener.clipped:
            raise _ClippedError
        return find_tone(
            iq.sum(axis=1) if self._listener is self._array else iq[:, 0], near, within
        )
