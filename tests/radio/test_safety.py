"""However a program ends, its transmitter does not outlive it.

These boards keep playing a buffer whose connection has gone, so only the driver can stop them.
"""

import signal

import pytest

from bahw.config.loading import change_scenario, dump_scenario
from bahw.errors import InputError, RadioError
from bahw.radio.adi import AdiRadio
from bahw.radio.adi.library import load_library
from tests.support.benches import board_scenario, edited_profile, paired_scenario, virtual_bench
from tests.support.tones import send_tone
from tests.support.virtual_boards import wait_until

CARELESS_SCRIPT = """
import signal, sys, time
from pathlib import Path
from bahw.bench.tone import SteadyTone
from bahw.config.loading import load_scenario
from bahw.radio.backends import make_radio

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits "ignore"
radio = make_radio(load_scenario(sys.argv[1]), "bs")
radio.open()
radio.transmit(SteadyTone(radio.scenario.phy).waveform(radio.capabilities.transmit))
print("on the air", file=sys.stderr, flush=True)
while not Path(sys.argv[2]).exists():
    time.sleep(0.01)
if Path(sys.argv[2]).read_text() == "exception":
    raise ValueError("a bug in the script")
"""


def lingering(bs):
    return board_scenario(bs, "phaser", ["bs.radio.virtual.lingering_buffer=true"])


def scenario_file(bench, folder):
    (folder / "scenario.yaml").write_text(dump_scenario(bench.scenario))
    return folder / "scenario.yaml"


def start_script(bench, processes, folder):
    script = processes.start(
        "python", "-c", CARELESS_SCRIPT, scenario_file(bench, folder), folder / "ending"
    )
    script.wait_for("on the air")
    wait_until(lambda: bench.boards["bs"].transmitting)
    return script


def end(script, ending, folder):
    if isinstance(ending, str):
        (folder / "draft").write_text(ending)
        (folder / "draft").rename(folder / "ending")
    else:
        script.send(ending)


@pytest.mark.parametrize(
    ("bs", "ending", "status"),
    [
        ("phaser-tx", "return", 0),
        ("stingray", "exception", 1),
        ("phaser-tx", signal.SIGINT, -signal.SIGINT),
        ("stingray", signal.SIGTERM, -signal.SIGTERM),
    ],
)
def test_a_script_that_never_closes_ends_silent(bs, ending, status, processes, tmp_path):
    with virtual_bench(lingering(bs)) as bench:
        script = start_script(bench, processes, tmp_path)
        end(script, ending, tmp_path)
        assert script.popen.wait(60) == status
        assert not bench.boards["bs"].transmitting


@pytest.mark.parametrize(
    ("bs", "ending", "status"),
    [
        ("usrp-gpio", "exception", 1),
        ("usrp-gpio", signal.SIGTERM, -signal.SIGTERM),
        ("pluto-http", signal.SIGINT, -signal.SIGINT),
        ("usrp-gpio", signal.SIGKILL, -signal.SIGKILL),
    ],
)
def test_any_sdr_ends_silent_with_its_array_facing_in(bs, ending, status, processes, tmp_path):
    changes = ["bs.radio.virtual.lingering_buffer=true"]
    with virtual_bench(paired_scenario(bs, "pluto-http", changes)) as bench:
        script, board = start_script(bench, processes, tmp_path), bench.boards["bs"]
        end(script, ending, tmp_path)
        assert script.popen.wait(60) == status
        wait_until(lambda: board.connections == 0)
        assert not board.transmitting  # a USRP that nobody feeds runs dry
        assert board._circuit.transmitting == (ending == signal.SIGKILL)


def test_the_daemon_ends_silent(processes, tmp_path):
    with virtual_bench(lingering("phaser-tx")) as bench:
        daemon = processes.start("bahw-bs", scenario_file(bench, tmp_path))
        daemon.wait_for("sends beacons")
        wait_until(lambda: bench.boards["bs"].transmitting)
        daemon.send(signal.SIGTERM)
        daemon.finish()
        assert not bench.boards["bs"].transmitting


def test_a_killed_program_is_silenced_by_the_next(processes, tmp_path):
    with virtual_bench(lingering("stingray")) as bench:
        start_script(bench, processes, tmp_path).kill()
        wait_until(lambda: bench.boards["bs"].connections == 0)
        assert bench.boards["bs"].transmitting
        with AdiRadio(bench.scenario, "bs"):
            assert not bench.boards["bs"].transmitting


def test_a_live_holder_of_the_buffer_is_muted_and_named():
    with virtual_bench(lingering("phaser-tx")) as bench, AdiRadio(bench.scenario, "bs") as holder:
        send_tone(holder, 0.25)
        with pytest.raises(RadioError, match="another program"):
            AdiRadio(bench.scenario, "bs").open()
        assert not bench.boards["bs"].transmitting


def test_closing_pinches_off_the_amplifiers():
    with virtual_bench(board_scenario("stingray")) as bench:
        context = load_library().iio.Context(bench.scenario.bs.radio.uri)
        chip = context.find_device("adar1000_csb_2_3")

        def state():
            code = int(chip.find_channel("voltage2", True).attrs["pa_bias_on"].value)
            return round(-0.018824 * code, 1), int(chip.attrs["tx_en"].value)

        with AdiRadio(bench.scenario, "bs") as radio:
            send_tone(radio, 0.25)
            assert state() == (-1.1, 1)
        assert state() == (-2.5, 0)


def test_the_transmit_gain_is_capped():
    scenario = board_scenario("pluto", "pluto", ["bs.radio.tx_gain_db=-9"])
    with pytest.raises(InputError, match=r"cap of -10 dB; lower bs\.radio\.tx_gain_db"):
        AdiRadio(scenario, "bs")


@pytest.mark.parametrize(
    "edit",
    [
        ("pa_on_v: -1.1", "pa_on_v: -0.9"),
        ("pa_on_v: -1.1", "pa_on_v: 1.1"),
        ("pa_off_v: -2.5", "pa_off_v: -1.5"),
        ("pa_off_v: -2.5", "pa_off_v: -5"),  # code 265, which would wrap round to -0.2 V
        ("limit_v: -1.1", "limit_v: 0"),
    ],
)
def test_the_bias_is_bounded(edit, tmp_path):
    profile = edited_profile(tmp_path, "stingray", edit)
    with pytest.raises(InputError, match=edit[1].split(":")[0]):
        AdiRadio(board_scenario("stingray", changes=[f"bs.radio.profile={profile}"]), "bs")


def test_a_profile_cannot_write_round_the_limits(tmp_path):
    with virtual_bench(board_scenario("stingray")) as bench:
        for write in (
            "{device: stingray_control, channels: [voltage5], values: {raw: 1}}",
            "{device: STINGRAY_CONTROL, channels: [voltage4], values: {raw: 1}}",
            "{device: adar1000_csb_1_1, values: {reset: 1}}",
            "{device: adar1000_csb_2_4, channels: [voltage0], values: {pa_bias_on: 0}}",
            "{device: axi-ad9081-tx-hpc, channels: [altvoltage0], values: {scale: 1}}",
        ):
            edit = ("on_transmit:\n", f"on_transmit:\n  - {write}\n")
            change = f"bs.radio.profile={edited_profile(tmp_path, 'stingray', edit)}"
            with pytest.raises(InputError, match="may not write"):
                AdiRadio(change_scenario(bench.scenario, [change]), "bs").open()
