"""Virtual benches for tests, and the --bench option that points the contract at a real one."""

from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from bahw.beams.calibration import Calibration, save_calibration
from bahw.config.loading import change_scenario, load_scenario
from bahw.config.profile import ready_profiles
from bahw.config.scenario import Scenario
from bahw.errors import RunError
from bahw.radio.adi.library import load_library
from sim_backend.boards.bench import on_virtual_boards
from sim_backend.boards.usrp.build import built_module
from tests.support.fixtures import skip_or_fail
from tests.support.processes import free_base_port
from tests.support.virtual_boards import seeded_bench

LINE_OF_SIGHT = ["channel.snr_db=10", "channel.paths=[{aod_deg: -17, aoa_deg: 23}]"]
ARRAYS = {
    "pluto": (1, 1),
    "fmcomms2": (2, 2),
    "pluto-adar1000": (8, 1),
    "phaser": (8, 2),
    "phaser-tx": (1, 1),
    "stingray": (8, 2),
    "stingray-panel": (32, 2),
}
SELECT = "http://127.0.0.1:1/setbeam?index={index}&mode={direction}"
# A host that other tests keep busy feeds it late, and only its DRAM holds so long a lead.
USRP = "timeout_s: 60, lead_s: 0.1, stream_args: streamer=replay_buffered"
PLUTO = "backend: adi, profile: pluto, uri: 'ip:127.0.0.1:1', timeout_s: 60"
HEAD = "phase_bits: 6, table: {pencils: 64, span_deg: 45}, mixers: [{if_hz: 3 GHz, side: high}]"
# Radios of the `usrp` scenario's size, as changes to it.
PAIRINGS = {
    "usrp-gpio": f"{{{USRP}}}",
    "usrp-http": f"{{{USRP}, array: {{gpio: null, http: {{select: '{SELECT}'}}}}}}",
    "pluto-http": f"{{{PLUTO}, array: {{{HEAD}, http: {{select: '{SELECT}'}}}}}}",
}


def pytest_addoption(parser):
    parser.addoption(
        "--bench",
        metavar="SCENARIO",
        help="run tests/radio/test_contract.py on this scenario's radios, which will transmit",
    )


def require_libiio():
    try:
        load_library()
    except RunError as error:
        skip_or_fail(str(error))


def require_soapy():
    try:
        built_module()
    except RunError as error:
        skip_or_fail(str(error))


def paired_scenario(bs="usrp-gpio", ue="usrp-gpio", changes=()):
    """The `usrp` scenario with two of PAIRINGS, a line of sight and free loopback ports."""
    radios = [f"bs.radio={PAIRINGS[bs]}", f"ue.radio={PAIRINGS[ue]}"]
    settings = [*LINE_OF_SIGHT, "channel.snr_db=0", f"network.base_port={free_base_port()}"]
    return on_free_ports(load_scenario("usrp", [*settings, *radios, *changes]))


def on_free_ports(scenario):
    scenario = on_virtual_boards(scenario, ["ue1"])
    only_ue = {"ue": scenario.ue_settings("ue1"), "ues": {}}  # so that ue.* changes are not hidden
    return Scenario.model_validate(scenario.model_dump() | only_ue)


def board_scenario(bs="phaser-tx", ue="phaser", changes=()):
    """The `phaser` scenario with two ready profiles, a line of sight and free loopback ports."""
    settings = [*LINE_OF_SIGHT, f"network.base_port={free_base_port()}"]
    for section, profile in (("bs", bs), ("ue", ue)):
        elements, chains = ARRAYS[profile]
        settings += [
            f"{section}={{elements: {elements}, chains: {chains}, fingers: 1}}",
            f"{section}.radio={{profile: {profile}, rx_gain_db: null, tx_gain_db: null}}",
            f"{section}.radio.timeout_s=60",  # a host that stalls is not a board that is lost
        ]
        if not profile.startswith("phaser"):
            settings.append(f"{section}.radio.array_uri=null")
    if bs in ("pluto", "fmcomms2"):
        settings.append("carrier_hz=2.4 GHz")
    return change_scenario(on_free_ports(load_scenario("phaser", settings)), changes)


def edited_profile(folder, name, *replacements):
    """A user's copy of a ready profile, with each (old, new) text replaced."""
    text = ready_profiles()[name].read_text()
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    path = folder / f"my-{name}.yaml"
    path.write_text(text)
    return path


@dataclass
class Bench:
    scenario: Scenario
    boards: dict

    def calibrated(self, folder):
        """The scenario with each array's true responses as its calibration."""
        changes = []
        for name, section in (("bs", "bs"), ("ue1", "ue")):
            arrays = {way: g for way, g in self.boards[name].responses.items() if np.size(g) > 1}
            if arrays and self.scenario.node(name).elements > 1:
                save_calibration(folder / f"{name}.yaml", Calibration(**arrays))
                changes.append(f"{section}.radio.calibration={folder / f'{name}.yaml'}")
        return change_scenario(self.scenario, changes)


@contextmanager
def virtual_bench(scenario, now_ns=None):
    """The scenario's boards in threads of this process. None may come to harm."""
    require_libiio()
    if "soapy" in (scenario.bs.radio.backend, scenario.ue.radio.backend):
        require_soapy()
    with seeded_bench(scenario, now_ns) as bench:
        yield Bench(scenario, bench.boards)
    for board in bench.boards.values():
        assert not board.violations
