"""What every Radio must do. It runs on the emulator, on virtual boards and, with --bench, on yours.

A real bench needs its arrays calibrated and in line of sight. If the scenario's first
channel.paths entry gives angles, they are taken as the true ones.
"""

from contextlib import contextmanager
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import pytest

from bahw.bench.aiming import aim
from bahw.bench.sounder import beamformer_of
from bahw.bench.tone import find_tone
from bahw.config.loading import change_scenario, dump_scenario, load_scenario
from bahw.config.scenario import Scenario
from bahw.errors import InputError, RadioError
from bahw.radio.backends import make_radio
from bahw.radio.interface import Radio
from tests.support.benches import (
    PAIRINGS,
    board_scenario,
    edited_profile,
    on_free_ports,
    paired_scenario,
    virtual_bench,
)
from tests.support.processes import Processes
from tests.support.tones import send_tone, tone_sounder, widest_beam

SAMPLES = 2048
AMPLITUDE = 0.25
LEVEL_ERROR = 0.02
LOUDEST_ROWS = WeakKeyDictionary()  # by source
BENCHES = [
    "emulated",
    "phaser-tx+phaser",
    "stingray+pluto-adar1000",
    "pluto+fmcomms2",
    "low-side mixer+phaser",  # only one end mirrors, so two mistakes cannot cancel
    "stingray-panel+phaser",
    "usrp-gpio+pluto-http",
    "phaser-tx+usrp-phaser",  # a USRP in place of the Phaser's Pluto
]


@dataclass
class Link:
    scenario: Scenario
    bs: Radio
    ue: Radio

    @property
    def directions(self):
        """Each (source, listener) that the radios allow."""
        pairs = [(self.bs, self.ue), (self.ue, self.bs)]
        return [(a, b) for a, b in pairs if a.capabilities.transmit and b.capabilities.receive]

    @property
    def arrays(self):
        """Each (source, listener, the one of them that can steer, its direction)."""
        return [
            (source, listener, radio, direction)
            for source, listener in self.directions
            for radio, direction in ((source, "transmit"), (listener, "receive"))
            if getattr(radio.capabilities, direction).array.elements > 1
        ]

    def true_angle_deg(self, radio):
        paths = self.scenario.channel.paths
        return (paths[0].aod_deg if radio is self.bs else paths[0].aoa_deg) if paths else None


@contextmanager
def emulated_bench(folder):
    radio = "radio={backend: emulated, wiring: subarrays, phase_bits: 7}"
    scenario = board_scenario("stingray", "phaser", [f"bs.{radio}", f"ue.{radio}"])
    (folder / "scenario.yaml").write_text(dump_scenario(scenario))
    with Processes(folder) as processes:
        processes.start("bahw", "air", folder / "scenario.yaml")
        yield scenario


@contextmanager
def board_bench(name, folder):
    bs, ue = name.split("+")
    if bs == "low-side mixer":
        profile = edited_profile(
            folder,
            "pluto",
            ("band_hz: [325 MHz, 3.8 GHz]", "band_hz: [9 GHz, 11 GHz]\nmixers: [{lo_hz: 8 GHz}]"),
        )
        mixer = f"bs.radio={{profile: {profile}, virtual: {{converter_lo_hz: 8 GHz}}}}"
        scenario = board_scenario("pluto", ue, ["carrier_hz=10.25 GHz", mixer])
    elif ue == "usrp-phaser":
        array = "{adar1000: {profile: phaser, uri: 'ip:127.0.0.1:1'}}"
        device = "backend: soapy, device: 'driver=uhd,addr=127.0.0.1', rx_gain_db: 15"
        usrp = f"ue.radio={{{device}, array: {array}}}"
        scenario = on_free_ports(board_scenario(bs, "phaser", [usrp]))
    elif bs in PAIRINGS:
        scenario = paired_scenario(bs, ue)
    else:
        scenario = board_scenario(bs, ue)
    with virtual_bench(scenario) as bench:
        yield bench.calibrated(folder)


@contextmanager
def opened(scenario):
    with make_radio(scenario, "bs") as bs, make_radio(scenario, scenario.ue_ids[0]) as ue:
        yield Link(scenario, bs, ue)


def pytest_generate_tests(metafunc):
    real = metafunc.config.getoption("bench")
    metafunc.parametrize("open_link", [real] if real else BENCHES, indirect=True, scope="module")


@pytest.fixture(scope="module")
def open_link(request, tmp_path_factory):
    if request.config.getoption("bench"):
        with opened(change_scenario(load_scenario(request.param), ["network.wait_s=10"])) as link:
            yield link
        return
    folder, name = tmp_path_factory.mktemp("bench"), request.param
    bench = emulated_bench(folder) if name == "emulated" else board_bench(name, folder)
    with bench as scenario, opened(scenario) as link:
        yield link


@pytest.fixture
def link(open_link):
    yield open_link
    open_link.bs.silence()
    open_link.ue.silence()


def start_tone(source, listener):
    """From one element to one. A table has no such beam, and uses the row that is loudest."""
    ends = (source, "transmit"), (listener, "receive")
    for radio, direction in ends:
        widest_beam(radio, direction)
    send_tone(source, AMPLITUDE)
    if source not in LOUDEST_ROWS:
        LOUDEST_ROWS[source] = {
            way: p.argmax() for way, p in aim(tone_sounder(source, listener, AMPLITUDE)).items()
        }
    for radio, direction in ends:
        if (row := LOUDEST_ROWS[source].get(direction)) is not None:
            radio.set_weights(direction, beamformer_of(radio, direction).table.weights[[row]])


def heard(listener, samples=SAMPLES):
    return find_tone(listener.capture(samples)[0])


def level(listener):
    """The tone's power, from as many captures as bring its rms error down to LEVEL_ERROR."""
    first = heard(listener)
    assert first.detected
    variance = 4 * first.noise_power / (first.power * SAMPLES)  # relative, with a Hann window
    more = [heard(listener).power for _ in range(int(variance / LEVEL_ERROR**2))]
    return np.mean([first.power, *more])


def power_of_beam(source, listener, radio, direction, weights):
    """The power heard with `weights` at one end, and the pattern that the radio says they make."""
    applied = radio.set_weights(direction, weights)
    iq = listener.capture(SAMPLES)
    return find_tone(iq.sum(axis=0) if radio is listener else iq[0]).power, applied.sum(axis=0)


def sweep(source, listener, radio, direction):
    """Powers and patterns of pencil beams and of random ones."""
    start_tone(source, listener)
    beamformer = getattr(radio.capabilities, direction)
    rng = np.random.default_rng(1)
    beams = [beamformer.pencil(angle_deg) for angle_deg in range(-60, 61, 15)]
    if beamformer.array.steers_elevation:
        beams += [beamformer.pencil(az, el) for az in (-30, -15, 15, 30) for el in (-25, 25)]
    for _ in range(5):
        shape = beamformer.reach.shape
        beams.append(rng.uniform(0.2, 1, shape) * np.exp(2j * np.pi * rng.random(shape)))
    readings = [power_of_beam(source, listener, radio, direction, beam) for beam in beams]
    powers, patterns = map(np.array, zip(*readings, strict=True))
    return beamformer.array, powers, patterns


def best_fit(array, powers, patterns):
    """The azimuth and elevation that best explain the powers, and the share that they miss."""
    elevations_deg = np.arange(-40, 41) if array.steers_elevation else [0]
    directions = np.reshape(np.meshgrid(np.arange(-65, 65, 0.25), elevations_deg), (2, -1))
    predicted = np.sqrt(array.gain(patterns, *directions))
    fits = np.sqrt(powers / powers.sum()) @ predicted / np.linalg.norm(predicted, axis=0)
    return directions[:, fits.argmax()], 1 - fits.max() ** 2


def test_capabilities_match_the_scenario_before_opening(link):
    for name in (link.bs.name, link.ue.name):
        node, found = link.scenario.node(name), make_radio(link.scenario, name).capabilities
        sizes = {(b.array.elements, b.chains) for b in (found.transmit, found.receive) if b}
        assert sizes == {(node.elements, node.chains)}


def test_applied_weights_are_near_those_asked_for(link):
    for _, _, radio, direction in link.arrays:
        beamformer = getattr(radio.capabilities, direction)
        wanted = beamformer.pencil(31)
        applied = radio.set_weights(direction, 40 * wanted)
        norms = np.linalg.norm(applied, axis=1)
        assert not applied[~beamformer.reach].any()
        assert norms.min() > 0.5
        assert norms.max() == pytest.approx(1, abs=0.01)
        assert abs(np.vdot(wanted, applied)) > 0.97 * np.linalg.norm(wanted) * np.linalg.norm(norms)


def test_a_capture_has_the_length_asked_for(link):
    for _, listener in link.directions:
        for samples in (1001, 1, min(5000, listener.capabilities.longest_capture or 5000), 3000):
            iq = listener.capture(samples)
            assert iq.shape == (listener.capabilities.receive.chains, samples)
            assert np.iscomplexobj(iq)
            assert np.abs(iq).max() < 1.5


def test_the_spectrum_is_upright_and_on_frequency(link):
    frame = link.scenario.phy
    tolerance = frame.max_offset_subcarriers / frame.subcarriers + 1 / SAMPLES
    for source, listener in link.directions:
        start_tone(source, listener)
        for cycles in (3 / 16, -5 / 16):
            tone = AMPLITUDE * np.exp(2j * np.pi * cycles * np.arange(16))
            source.transmit(np.tile(tone, (source.capabilities.transmit.chains, 1)))
            assert heard(listener).cycles == pytest.approx(cycles, abs=tolerance)


def test_a_waveform_of_any_length_repeats_without_a_gap(link):
    for source, listener in link.directions:
        start_tone(source, listener)
        steady = level(listener)
        tone = AMPLITUDE * np.exp(2j * np.pi * np.arange(7) / 7)
        source.transmit(np.tile(tone, (source.capabilities.transmit.chains, 1)))
        assert level(listener) == pytest.approx(steady, rel=0.25)


def test_the_level_follows_the_samples(link):
    for source, listener in link.directions:
        start_tone(source, listener)
        quiet = level(listener)
        send_tone(source, 2 * AMPLITUDE)
        assert 10 * np.log10(level(listener) / quiet) == pytest.approx(6, abs=1)


def test_a_capture_holds_nothing_from_before_it(link):
    for source, listener in link.directions:
        for _ in range(2):
            start_tone(source, listener)
            assert heard(listener).detected
            source.silence()
            assert not heard(listener).detected


def test_capturing_stops_the_transmitter(link):
    for source, listener in link.directions:
        if source.capabilities.receive:
            start_tone(source, listener)
            assert heard(listener).detected
            source.capture(16)
            assert not heard(listener).detected


def test_beams_have_the_patterns_of_the_applied_weights(link):
    for source, listener, radio, direction in link.arrays:
        direction_deg, missed = best_fit(*sweep(source, listener, radio, direction))
        assert missed < 0.03
        if (true_deg := link.true_angle_deg(radio)) is not None:
            assert direction_deg[0] == pytest.approx(true_deg, abs=3)


def test_chains_come_in_element_order_and_in_phase(link):
    for source, listener in link.directions:
        beamformer = listener.capabilities.receive
        if beamformer.chains == 1:
            continue
        toward_deg, _ = best_fit(*sweep(source, listener, listener, "receive"))
        turned = beamformer.pencil(*toward_deg) * np.exp(1j * np.arange(beamformer.chains))[:, None]
        expected = listener.set_weights("receive", turned).conj() @ beamformer.array.steering(
            *toward_deg
        )
        iq = listener.capture(SAMPLES)
        tone = np.exp(2j * np.pi * find_tone(iq[0]).cycles * np.arange(SAMPLES))
        turns = iq @ tone.conj() / expected
        assert np.abs(np.angle(turns / turns[0], deg=True)).max() < 20


def test_transmit_chains_add_with_the_phases_that_their_weights_promise(link):
    """Weights that were conjugated would have the right power alone, but not the right phase."""
    for source, listener in link.directions:
        beamformer = source.capabilities.transmit
        if beamformer.chains != 2:
            continue
        toward_deg, _ = best_fit(*sweep(source, listener, source, "transmit"))
        source.set_weights("transmit", beamformer.pencil(*toward_deg) * [[1], [1j]])
        tone = AMPLITUDE * np.exp(2j * np.pi * np.arange(8) / 8)
        powers = []
        for turn in (-1j, 1j):
            source.transmit(np.outer([1, turn], tone))
            powers.append(heard(listener).power)
        assert powers[0] > 5 * powers[1]


def test_closing_silences_and_opening_starts_afresh(link):
    source, listener = link.directions[0]
    start_tone(source, listener)
    source.close()
    source.close()
    assert not heard(listener).detected
    with pytest.raises(RadioError, match="open it"):
        send_tone(source, AMPLITUDE)
    source.open()
    assert not heard(listener).detected
    start_tone(source, listener)
    assert heard(listener).detected


def test_bad_arguments_are_refused_and_do_no_harm(link):
    source, listener = link.directions[0]
    chains = source.capabilities.transmit.chains
    for call in (
        lambda: listener.set_weights("receive", np.ones((7, 3))),
        lambda: listener.set_weights("receive", listener.capabilities.receive.reach * np.nan),
        lambda: listener.set_weights("sideways", listener.capabilities.receive.pencil(0)),
        lambda: listener.capture(0),
        lambda: listener.capture(10**12),
        lambda: source.transmit(np.ones(64)),
        lambda: source.transmit(np.ones((chains, 0))),
        lambda: source.transmit(np.full((chains, 64), np.inf)),
    ):
        with pytest.raises(InputError):
            call()
    start_tone(source, listener)
    assert heard(listener).detected


def test_the_clock_reaches_the_time_slept_until(link):
    for radio in (link.bs, link.ue):
        until_ns = radio.clock.now_ns() + 2_000_000
        radio.clock.sleep_until(until_ns)
        assert radio.clock.now_ns() >= until_ns
