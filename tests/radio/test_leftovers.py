"""A radio opens and works whatever an earlier program left on its board, and on older images."""

import pytest

from bahw.radio.adi.library import load_library
from tests.radio import test_contract as contract
from tests.support.benches import board_scenario, virtual_bench

PHY, TDD, MXFE = "ad9361-phy", "iio-axi-tdd-0", "axi-ad9081-rx-hpc"

# Each is a list of (device, where, attribute, value).
ON_A_PLUTO = {
    "decimator": [
        ("cf-ad9361-lpc", "in voltage0", "sampling_frequency", 3_840_000),
        ("cf-ad9361-dds-core-lpc", "out voltage0", "sampling_frequency", 3_840_000),
    ],
    "slow filter": [
        (PHY, "in out", "voltage_filter_fir_en", 1),
        (PHY, "in voltage0", "sampling_frequency", 600_000),
    ],
    "radar script": [(TDD, "out channel1", "polarity", 0), (TDD, "", "enable", 1)],
    "radar script that ended": [
        (TDD, "out channel1", "polarity", 0),
        (TDD, "", "enable", 1),
        (TDD, "", "enable", 0),
    ],
    "digital loopback": [(PHY, "debug", "loopback", 1)],
    "receiver looped to transmitter": [(PHY, "debug", "loopback", 2)],
    "LOs off": [(PHY, f"out altvoltage{lo}", "powerdown", 1) for lo in (0, 1)],
    "asleep": [(PHY, "", "ensm_mode", "sleep")],
    "half duplex": [
        (PHY, "debug", "adi,frequency-division-duplex-mode-enable", 0),
        (PHY, "debug", "initialize", 1),
    ],
    "fast AGC": [(PHY, "in voltage0", "gain_control_mode", "fast_attack")],
}
ON_ANY_STINGRAY = [
    (MXFE, "", "powerdown", 1),
    (MXFE, "out voltage3_i", "en", 0),
    (MXFE, "out voltage2_i", "main_nco_phase", 170_000),
    (MXFE, "in voltage1_i", "channel_nco_phase", -150_000),
    (MXFE, "in voltage0_i", "channel_nco_frequency", 5_000_000),
    ("csb1_chip2", "", "beam_mem_enable", 1),
    ("csb2_chip1", "", "tr_source", 1),
]
ON_ITS_TDD_ENGINE = {
    "current": [(TDD, "out channel2", "polarity", 1), (TDD, "", "enable", 1)],
    "older": [("axi-core-tdd", "", "en", 1)],
    "none": [],
}


def attribute(context, device, where, name):
    device = context.find_device(device)
    if " " in where:
        side, channel = where.split()
        return device.find_channel(channel, side == "out").attrs[name]
    return (device.debug_attrs if where else device.attrs)[name]


def leave(uri, writes):
    context = load_library().iio.Context(uri)
    for *place, value in writes:
        attribute(context, *place).value = str(value)
    return context


@pytest.mark.parametrize("state", ON_A_PLUTO)
def test_plutos_work_after(state):
    with virtual_bench(board_scenario("pluto", "pluto")) as bench:
        leave(bench.scenario.ue.radio.uri, ON_A_PLUTO[state])
        with contract.opened(bench.scenario) as link:
            contract.test_the_spectrum_is_upright_and_on_frequency(link)
            contract.test_the_level_follows_the_samples(link)


@pytest.mark.parametrize("engine", ON_ITS_TDD_ENGINE)
def test_a_used_stingray_works_with_each_fpga_image(engine, tmp_path):
    scenario = board_scenario(
        "stingray", "pluto-adar1000", [f"bs.radio.virtual.tdd_engine={engine}"]
    )
    with virtual_bench(scenario) as bench:
        leave(scenario.bs.radio.uri, ON_ANY_STINGRAY + ON_ITS_TDD_ENGINE[engine])
        with contract.opened(bench.calibrated(tmp_path)) as link:
            contract.test_beams_have_the_patterns_of_the_applied_weights(link)


@pytest.mark.parametrize(
    ("profile", "writes"),
    [
        ("pluto", [(PHY, "debug", "bist_prbs", 1), (PHY, "debug", "bist_tone", 1)]),
        (
            "stingray",
            [
                (MXFE, "out voltage1_i", "main_nco_test_tone_en", 1),
                (MXFE, "out voltage2_i", "channel_nco_test_tone_en", 1),
                (MXFE, "", "loopback_mode", 1),
                (MXFE, "in voltage2_i", "test_mode", "ramp"),
                ("axi-ad9081-tx-hpc", "", "sync_start_enable", "arm"),
            ],
        ),
    ],
)
def test_test_signals_are_switched_off(profile, writes):
    with virtual_bench(board_scenario(profile, "pluto")) as bench:
        context = leave(bench.scenario.bs.radio.uri, writes)
        with contract.make_radio(bench.scenario, "bs"):
            left = {attribute(context, *place).value for *place, _ in writes}
    assert left <= {"0", "0 0 0 0", "off", "disarm"}
