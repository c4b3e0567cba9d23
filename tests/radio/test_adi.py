"""What the ADI radio does beyond the contract."""

import errno

import numpy as np
import pytest

from bahw.bench.tone import find_tone
from bahw.config.loading import change_scenario
from bahw.errors import InputError, RadioError
from bahw.radio.adi import AdiRadio
from bahw.radio.adi.library import load_library
from tests.radio import test_contract as contract
from tests.support.benches import board_scenario, edited_profile, virtual_bench
from tests.support.tones import send_tone, widest_beam


@pytest.fixture(scope="module")
def phasers():
    with virtual_bench(board_scenario(changes=["channel.snr_db=25"])) as bench:
        yield bench


def test_only_what_changed_is_written(phasers):
    board = phasers.boards["ue1"]

    def round_trips(weights):
        before = board.round_trips
        radio.set_weights("receive", weights)
        return board.round_trips - before

    with AdiRadio(phasers.scenario, "ue1") as radio:
        weights = np.tile(np.exp(0.7j * np.arange(1, 9)), (2, 1))
        assert round_trips(weights) == 8 + 2  # phases and latches
        assert round_trips(weights) == 0
        weights[:, 3] *= 1j
        assert round_trips(weights) == 1 + 1


def test_a_beam_has_the_phases_that_pyadi_gives_the_same_angle(phasers):
    array = load_library().adi.adar1000_array(
        phasers.scenario.ue.radio.array_uri,
        ["BEAM0", "BEAM1"],
        [[1], [2]],
        [[1, 2, 3, 4, 5, 6, 7, 8]],
        {1: [7, 8, 5, 6], 2: [3, 4, 1, 2]},
    )
    array.frequency, array.element_spacing = phasers.scenario.carrier_hz, 0.014

    def steps_deg():
        return np.diff([array.elements[number].rx_phase for number in range(1, 9)]) % 360

    with AdiRadio(phasers.scenario, "ue1") as radio:
        radio.set_weights("receive", radio.capabilities.receive.pencil(20))
    ours_deg = steps_deg()
    array.steer_rx(20, 0)
    assert ours_deg == pytest.approx(steps_deg(), abs=3)


def test_a_panel_steers_in_both_angles_with_the_signs_of_pyadi(tmp_path):
    path = "{aod_deg: -17, aod_elevation_deg: 14, aoa_deg: 0}"
    scenario = board_scenario("stingray-panel", "phaser", [f"channel.paths=[{path}]"])
    with virtual_bench(scenario) as bench:
        with contract.opened(bench.calibrated(tmp_path)) as link:
            found_deg, missed = contract.best_fit(
                *contract.sweep(link.bs, link.ue, link.bs, "transmit")
            )
        assert (*found_deg, missed) == pytest.approx((-17, 14, 0), abs=1.5)
        with AdiRadio(scenario, "bs") as radio:
            radio.set_weights("receive", radio.capabilities.receive.pencil(0, 20))
        array = load_library().adi.adar1000_array(
            scenario.bs.radio.uri,
            ["csb1_chip1", "csb1_chip2"],
            [[1], [2]],
            [[1, 5], [2, 6], [3, 7], [4, 8]],
            {1: [2, 6, 5, 1], 2: [4, 8, 7, 3]},
        )
        array.frequency = scenario.carrier_hz

        def steps_deg():
            return np.diff([array.elements[number].rx_phase for number in (1, 2, 3, 4)]) % 360

        ours_deg = steps_deg()
        array.steer_rx(0, 20)
        assert ours_deg == pytest.approx(steps_deg(), abs=3)


def test_an_antenna_has_the_gain_that_is_reported(phasers):
    with contract.opened(phasers.scenario) as link:
        send_tone(link.bs, 0.5)
        ratios_db = []
        for level_db in (0, -2, -5, -9, -14, -19, -27, -200):
            applied = link.ue.set_antennas("receive", np.full(8, 10 ** (level_db / 20), complex))
            reported_db = 20 * np.log10(abs(applied[0]))
            assert reported_db == pytest.approx(max(level_db, -37), abs=0.5)
            ratios_db.append(10 * np.log10(contract.heard(link.ue, 8192).power) - reported_db)
    assert np.ptp(ratios_db[:6]) < 1  # below that, ADI's curves leave a few dB open
    assert np.ptp(ratios_db) < 4


def test_samples_beyond_full_scale_saturate_instead_of_wrapping(phasers, caplog):
    scenario = change_scenario(phasers.scenario, ["bs.radio.tx_gain_db=-30"])
    with contract.opened(scenario) as link:
        send_tone(link.bs, 1.0)
        full = contract.heard(link.ue).power
        send_tone(link.bs, 1.3)
        assert 1 < contract.heard(link.ue).power / full < 1.3**2
    assert "beyond full scale" in caplog.text


def test_clipping_is_reported_once(phasers, caplog):
    with contract.opened(change_scenario(phasers.scenario, ["ue.radio.rx_gain_db=60"])) as link:
        send_tone(link.bs, 0.9)
        link.ue.capture(256)
        link.ue.capture(256)
        assert link.ue.clipped
    assert caplog.text.count("is clipping; lower ue.radio.rx_gain_db") == 1


@pytest.mark.parametrize("silently", [False, True])
def test_a_lost_board_is_an_error_and_then_a_reconnect(silently):
    with virtual_bench(board_scenario()) as bench, contract.opened(bench.scenario) as link:
        for host in link.ue.sdr.hosts if silently else ():
            host.context.set_timeout(1000)  # only now, so that opening is not held to it
        link.ue.capture(256)
        bench.boards["ue1"].vanish(silently)
        with pytest.raises(RadioError, match="check its power and cable"):
            link.ue.capture(256)
        with pytest.raises(RadioError, match="close the radio and open it again"):
            link.ue.capture(256)
        link.ue.close()
        if not silently:
            with pytest.raises(RadioError, match=r"cannot reach .*refused.*ue\.radio\.uri"):
                link.ue.open()
        bench.boards["ue1"].come_back(reboot=True)
        link.ue.open()
        contract.test_a_capture_holds_nothing_from_before_it(link)


def test_a_transmitter_that_cannot_be_reached_is_not_assumed_silent(caplog):
    with virtual_bench(board_scenario()) as bench, AdiRadio(bench.scenario, "bs") as radio:
        send_tone(radio, 0.25)
        bench.boards["bs"].vanish()
    assert "did not confirm that it is silent" in caplog.text


@pytest.mark.parametrize(
    ("writes", "reads"),
    [
        (int, lambda code: -code / 1000),
        (lambda text: round(-1000 * float(text)), lambda code: -code / 1000),
        (lambda text: 127, lambda code: 0),  # decibels
    ],
    ids=["code in, thousandths out", "thousandths", "decibels"],
)
def test_each_kernel_drivers_gain_format_is_recognised(phasers, monkeypatch, writes, reads):
    channel = load_library().adi.adar1000.adar1000_channel
    real = channel.rx_gain

    def write(self, text):
        if not 0 <= writes(text) < 128:
            raise OSError(errno.EINVAL, "Invalid argument")
        real.fset(self, writes(text))

    monkeypatch.setattr(channel, "rx_gain", property(lambda self: reads(real.fget(self)), write))
    if not reads(100):
        with pytest.raises(RadioError, match="does not take codes"):
            AdiRadio(phasers.scenario, "ue1").open()
        return
    with contract.opened(phasers.scenario) as link:
        send_tone(link.bs, 0.25)
        full = contract.heard(link.ue).power
        link.ue.set_antennas("receive", np.full(8, 0.5, complex))
        assert contract.heard(link.ue).power / full == pytest.approx(0.25, rel=0.2)


def test_other_labels_and_a_reversed_array_need_only_a_profile(tmp_path):
    profile = edited_profile(
        tmp_path,
        "pluto-adar1000",
        ("csb1_chip1: [1, 2, 3, 4]", "left: [8, 7, 6, 5]"),
        ("csb1_chip2: [5, 6, 7, 8]", "right: [4, 3, 2, 1]"),
    )
    virtual = "{labels: [LEFT, RIGHT], element_errors: false}"
    changes = [f"ue.radio={{profile: {profile}, virtual: {virtual}}}"]
    scenario = board_scenario("phaser-tx", "pluto-adar1000", changes)
    with virtual_bench(scenario), contract.opened(scenario) as link:
        (angle_deg, _), _ = contract.best_fit(*contract.sweep(link.bs, link.ue, link.ue, "receive"))
    assert angle_deg == pytest.approx(-23, abs=1)


def test_a_millimetre_wave_converter_needs_only_a_profile(tmp_path):
    changes = ["carrier_hz=28 GHz"]
    for section, name, band, lo in (
        ("bs", "pluto", "[325 MHz, 3.8 GHz]", "25 GHz"),
        ("ue", "fmcomms2", "[70 MHz, 6 GHz]", "33 GHz"),
    ):
        edit = (f"band_hz: {band}", f"band_hz: [24 GHz, 44 GHz]\nmixers: [{{lo_hz: {lo}}}]")
        profile = edited_profile(tmp_path, name, edit)
        changes.append(f"{section}.radio.profile={profile}")
    with (
        virtual_bench(board_scenario("pluto", "fmcomms2", changes)) as bench,
        contract.opened(bench.calibrated(tmp_path)) as link,
    ):
        contract.test_the_spectrum_is_upright_and_on_frequency(link)
        contract.test_beams_have_the_patterns_of_the_applied_weights(link)


def test_a_beam_changes_while_the_waveform_plays():
    scenario = board_scenario("fmcomms2", "pluto")
    with virtual_bench(scenario), contract.opened(scenario) as link:
        widest_beam(link.bs, "transmit")
        send_tone(link.bs, 0.25)
        assert find_tone(link.ue.capture(1024)[0]).detected
        link.bs.set_weights("transmit", np.zeros((2, 2)))
        assert not find_tone(link.ue.capture(1024)[0]).detected


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("ue.radio.array_uri=null", r"no device adf4159, only ad9361-phy.*array_uri"),
        ("ue.radio.rx_gain_db=80", r"receive gain; set ue\.radio\.rx_gain_db"),
    ],
)
def test_a_board_that_does_not_fit_the_settings_says_why(phasers, change, message):
    with pytest.raises((RadioError, InputError), match=message):
        AdiRadio(change_scenario(phasers.scenario, [change]), "ue1").open()


def test_a_capture_beyond_the_boards_buffer_is_refused():
    with pytest.raises(InputError, match="ask for 1 to 3"):
        AdiRadio(board_scenario("stingray"), "bs").capture(65_536 // 20)
    with pytest.raises(InputError, match="would need a buffer of 65600 samples"):
        AdiRadio(board_scenario("stingray"), "bs").transmit(np.ones((2, 3280)))
    with pytest.raises(InputError, match=r"a slot needs a capture of .* shorter symbols"):
        AdiRadio(board_scenario("stingray", changes=["link.payload_symbols=12"]), "bs")
