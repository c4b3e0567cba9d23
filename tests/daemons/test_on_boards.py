"""The daemons on virtual boards, through pyadi-iio and SoapySDR, with every flaw switched on."""

import json
import signal

import pytest

from bahw.config.loading import dump_scenario
from tests.support.benches import board_scenario, require_libiio, require_soapy, virtual_bench
from tests.support.processes import run
from tests.support.runs import PATIENT_BOARDS, PATIENT_USRPS, UNHURRIED, connected, settings


@pytest.mark.parametrize("scenario", ["phaser", "stingray-phaser", "usrp"])
def test_the_demo_connects_within_3_db(scenario, base_port):
    require_soapy() if scenario == "usrp" else require_libiio()
    patient = PATIENT_USRPS if scenario == "usrp" else PATIENT_BOARDS
    changes = settings(UNHURRIED, *patient, "link.report_packets=2")
    done = run("bahw", "demo", scenario, f"--base-port={base_port}", *changes, "--json")
    assert done.returncode == 0, done.stderr
    assert "waiting for the radio" not in done.stderr
    (ue,) = json.loads(done.stdout)["ues"]
    assert ue["connected"]
    assert ue["loss_db"] < 3
    assert ue["downlink"]["bit_errors"] == 0


def test_boards_that_vanish_are_named_and_reconnected(processes, tmp_path):
    changes = [UNHURRIED, "ue.radio.timeout_s=2"]
    with virtual_bench(board_scenario(changes=changes)) as bench:
        path = tmp_path / "bench.yaml"
        path.write_text(dump_scenario(bench.calibrated(tmp_path)))
        bs, ue = processes.start("bahw-bs", path), processes.start("bahw-ue", path, "--json")
        bs.wait_for("ue1 is connected")

        for name, daemon, silently in (("ue1", ue, True), ("bs", bs, False)):
            bench.boards[name].vanish(silently=silently)
            daemon.wait_for(r"reopens its radio: .*ip:127\.0\.0\.1")
            daemon.wait_for("waiting for the radio")
            # The BS says so last, once the UE has measured the link and reported it.
            links = bs.log.count("ue1 is connected")
            bench.boards[name].come_back()
            bs.wait_for("ue1 is connected", count=links + 1)

        ue.send(signal.SIGTERM)
        assert connected(ue)["aoa_deg"] == pytest.approx(23, abs=4)
        bs.send(signal.SIGTERM)
        assert bs.finish() == 0
        assert not bench.boards["bs"].transmitting
