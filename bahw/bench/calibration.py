"""Measuring each antenna's gain and phase against a source at a known angle.

Every antenna stays fully on while their phases take random values, and only the power of a tone
is read each time. So the radios need share no clock, no antenna has to be off, and every reading
has the signal of the whole array. The offsets between chains are part of the responses.

An array with a beam table is taken through its rows instead.
"""

import logging
from contextlib import ExitStack

import numpy as np

from bahw.arrays import Complex
from bahw.beams.calibration import Calibration
from bahw.bench.aiming import aim, find_bearing, widest_beam
from bahw.bench.radios import bench_radio
from bahw.bench.remote import refuse_running_bs
from bahw.bench.retrieval import fit_near, fit_responses
from bahw.bench.sounder import RadioSounder, beamformer_of
from bahw.bench.tone import SteadyTone, find_tone
from bahw.config.scenario import BS, Scenario, check_node
from bahw.errors import InputError, RunError
from bahw.files.numbers import in_hertz
from bahw.radio.antennas import as_weights
from bahw.radio.backends import make_radio
from bahw.radio.composed import ComposedRadio
from bahw.radio.interface import Direction, Radio
from bahw.radio.steady import SteadySource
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


def needs_calibration(scenario: Scenario, name: str) -> bool:
    """Whether that radio is an ADI or SoapySDR one with more than one antenna."""
    radio = bench_radio(scenario, name, calibrated=False)
    return radio is not None and len(radio.front_end.elements) > 1


def measure_calibration(
    scenario: Scenario,
    name: str,
    angle_deg: float = 0.0,
    *,
    elevation_deg: float = 0.0,
    external_source: bool = False,
) -> Calibration:
    """Measure the array of `name`, which sees the other radio at `angle_deg` and `elevation_deg`.

    Each direction that the other radio allows is measured. With `external_source` that radio
    is left alone, and the array listens to any steady tone near the carrier.
    """
    check_node(scenario, name)
    for what, value in (("angle", angle_deg), ("elevation", elevation_deg)):
        if not -90 <= value <= 90:
            raise InputError(f"the {what} is {value}; give one from -90 to 90 degrees")
    array = bench_radio(scenario, name, calibrated=False)
    if array is None or len(array.front_end.elements) == 1:
        raise InputError(
            f"{name} has no array to calibrate; name an ADI or SoapySDR radio with one"
        )
    other = SteadySource(scenario, BS) if external_source else _other_radio(scenario, name)
    directions = _directions(array, other)
    if elevation_deg and not beamformer_of(array, directions[0]).array.steers_elevation:
        raise InputError(f"{name} does not steer in elevation; put the source level with it")
    if name == BS or not isinstance(other, SteadySource):
        refuse_running_bs(scenario)
    with ExitStack() as radios:
        for radio in sorted((array, other), key=lambda each: each.name != BS):  # the BS first
            radios.enter_context(radio)
        measured = {
            way: _Measurement(array, way, other, (angle_deg, elevation_deg)).responses()
            for way in directions
        }
    source = "an external tone" if isinstance(other, SteadySource) else other.name
    where = f"{angle_deg:g} degrees" + (f" and {elevation_deg:g} up" if elevation_deg else "")
    note = f"{name} against {source} at {where}, {in_hertz(scenario.carrier_hz)}"
    return Calibration(measured.get("receive"), measured.get("transmit"), note=note)


def _other_radio(scenario: Scenario, name: str) -> Radio:
    other = scenario.ue_ids[0] if name == BS else BS
    return bench_radio(scenario, other, calibrated=False) or make_radio(scenario, other)


def _directions(array: Radio, other: Radio) -> list[Direction]:
    directions: list[Direction] = []
    if array.capabilities.receive and other.capabilities.transmit:
        directions.append("receive")
    if array.capabilities.transmit and other.capabilities.receive:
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

    def __init__(
        self,
        array: ComposedRadio,
        direction: Direction,
        other: Radio,
        toward_deg: tuple[float, float],
    ) -> None:
        self._array, self._direction = array, direction
        ends: list[Radio] = [other, array] if direction == "receive" else [array, other]
        self._source, self._listener = ends
        self._tone = SteadyTone(array.scenario.phy, _LOUDEST)
        self._sounder = RadioSounder(self._source, self._listener, self._tone)
        self._rng = generator(array.scenario.seed, "calibration", array.name, direction)
        self._amplitude = _LOUDEST
        self._beamformer = beamformer_of(array, direction)
        self._steering = self._beamformer.array.steering(*toward_deg)[array.front_end.elements]

    def responses(self) -> Complex:
        """g [antenna], of unit RMS and with the first antenna's phase at zero."""
        _log.info("%s: measuring its %s side", self._array.name, self._direction)
        if self._direction == "receive":
            self._sounder.steer("transmit", widest_beam(self._sounder.bs))
        else:
            self._sounder.steer("receive", widest_beam(self._sounder.ue))
        heard = self._without_clipping()
        # An element that cannot see the source keeps its nominal response.
        seen = np.abs(self._steering) > 1e-3 * np.abs(self._steering).max()
        responses = heard / np.where(seen, self._steering, 1)
        responses[~seen] = np.abs(responses[seen]).mean()
        scale = np.sqrt(np.mean(np.abs(responses) ** 2)) * np.exp(1j * np.angle(responses[0]))
        return np.asarray(responses / scale)

    def _without_clipping(self) -> Complex:
        while True:
            self._tone = SteadyTone(self._sounder.frame, self._amplitude)
            self._sounder.send(self._tone)
            try:
                aim(self._sounder)
                return self._fit() if self._beamformer.table is None else self._fit_rows()
            except _ClippedError:
                self._back_off()

    def _back_off(self) -> None:
        """The source goes down first, because a receiver's phase can change with its gain."""
        if not isinstance(self._source, SteadySource) and self._amplitude / 3 >= _QUIETEST:
            self._amplitude /= 3
        elif not (isinstance(self._listener, ComposedRadio) and self._listener.lower_rx_gain(10)):
            raise RunError(
                f"{self._listener.name} clips even at its lowest gain; "
                "weaken the source or move it further away"
            )
        _log.info("%s: starting again 10 dB lower", self._array.name)

    def _fit(self) -> Complex:
        samples = self._search()
        gains, amplitudes = [], []
        for _ in range(_BATCHES):
            for _ in range(5 * len(self._steering) + 10):
                gains.append(self._scramble())
                amplitudes.append(np.sqrt(self._tone.follow(self._listen(samples)).power))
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

    def _fit_rows(self) -> Complex:
        table = self._beamformer.table
        assert table is not None
        samples = self._search()
        amplitudes = []
        for weights in table.weights:
            self._sounder.steer(self._direction, weights[None])
            amplitudes.append(np.sqrt(self._tone.follow(self._listen(samples)).power))
        gains = as_weights(self._beamformer.array, self._direction, table.weights)
        fit = fit_near(gains, np.array(amplitudes), self._steering)
        if fit.error > WORST_ERROR:
            bearing = find_bearing(self._beamformer, np.square(amplitudes))
            raise RunError(
                f"the tone's power through the rows of {self._array.name} does not fit a source in "
                f"that direction, and points to {bearing.words}; check the angles, keep the room "
                "still, and run `bahw doctor`"
            )
        _log.info("%s: %d rows, %.1f %% misfit", self._array.name, len(gains), 100 * fit.error)
        return fit.responses

    def _search(self) -> int:
        """Find the tone, and say how many samples a reading of it needs."""
        for samples in (_SEARCH_SAMPLES, _MOST_SAMPLES):
            captures = []
            for _ in range(_SEARCHES):
                if self._beamformer.table is None:  # a table has been aimed
                    self._scramble()
                captures.append(self._listen(samples))
            tones = [find_tone(iq) for iq in captures]
            strongest = captures[np.argmax([tone.power for tone in tones])]
            if self._tone.search(strongest, afresh=True):
                snr = np.mean([tone.power / tone.noise_power for tone in tones])
                needed = 2 ** np.ceil(np.log2(_READING_SNR / snr))
                return int(np.clip(needed, _FEWEST_SAMPLES, _MOST_SAMPLES))
        scenario = self._array.scenario
        remedy = (
            f"set carrier_hz about {in_hertz(scenario.phy.sample_rate_hz / 8)} below its frequency"
            if isinstance(self._source, SteadySource)
            else "run `bahw doctor`"
        )
        raise RunError(
            f"{self._listener.name} hears no tone near {in_hertz(scenario.carrier_hz)}; "
            f"check that the source is on and faces it, and {remedy}"
        )

    def _scramble(self) -> Complex:
        antennas = len(self._steering)
        gains = np.exp(2j * np.pi * self._rng.random(antennas))
        if antennas <= 3:  # among so few, phases alone cannot tell which is the stronger
            gains *= self._rng.uniform(0.2, 1, antennas)
        return self._array.set_antennas(self._direction, gains)

    def _listen(self, samples: int) -> Complex:
        """[piece, sample], of the whole array or of the other radio's one element."""
        iq = self._sounder.listen(samples)
        if isinstance(self._listener, ComposedRadio) and self._listener.clipped:
            raise _ClippedError
        return np.asarray(iq.sum(axis=1) if self._listener is self._array else iq[:, 0])
