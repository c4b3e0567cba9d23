"""Seeded faults on real processes.

BAHW_CHAOS_FAULTS=42 makes the long run: that many on each of six rigs, and of every kind.
"""

import os
import signal
from contextlib import ExitStack
from dataclasses import dataclass
from urllib.parse import urlsplit

import numpy as np
import pytest

import bahw
from bahw.config.loading import dump_scenario
from sim_backend.boards.bench import has_board, on_virtual_boards
from tests.chaos.cable import Cable
from tests.chaos.rig import BS_PORTS, FREEZES, KILLS, ON_CABLES, ON_THE_ARRAY, UE_PORTS, ChaosRig
from tests.chaos.web_relay import WebRelay
from tests.support.benches import PAIRINGS, require_libiio, require_soapy
from tests.support.runs import connected

LONG_RUN_FAULTS = int(os.environ.get("BAHW_CHAOS_FAULTS", "0"))
RELAY_PORT = 28  # above the base port
AOD_DEG, AOA_DEG = -17, 23

COMMON = [
    f"channel={{snr_db: 5, fading: none, paths: [{{aod_deg: {AOD_DEG}, aoa_deg: {AOA_DEG}}}]}}",
    "ue.confidence=0.999",  # the faults decide which slots are heard, and any choice must do
    "ue.max_slots=2000",
    "link.report_packets=2",
    "network.wait_s=600",
]
SMALL = [
    "frame={subcarriers: 256, max_offset_subcarriers: 1}",
    "bs={elements: 8, chains: 2, fingers: 2}",
    "ue={elements: 8, fingers: 2}",
]
TRUE_ARRAYS = [f"{end}.radio.virtual={{element_errors: false}}" for end in ("bs", "ue")]
TABLE = "{elements: 8, fingers: 2, radio: {array: {table: {pencils: 32, probes: 32}}}}"


def paired(bs, ue):
    """Changes to the `usrp` scenario."""
    return [
        *(f"{end}.radio={PAIRINGS[radio]}" for end, radio in (("bs", bs), ("ue", ue))),
        *(f"{end}={TABLE}" for end in ("bs", "ue")),
        *(f"{end}.radio.timeout_s=2" for end in ("bs", "ue")),  # so that a long freeze outlasts it
        "frame={dwell_s: auto, max_offset_subcarriers: 3}",
        "channel.snr_db=10",
        "ue.adaptive=false",  # so that each slot needs another row
    ]


@dataclass
class ChaosSetup:
    scenario: str
    changes: list
    ue_ids: list
    short_run: list  # its faults, each caused once


SETUPS = {
    "virtual time": ChaosSetup(
        "default", [*SMALL, "air.frames_per_s=30"], ["ue1", "ue2"], KILLS + FREEZES + ON_CABLES
    ),
    "wall clock": ChaosSetup(
        "default",
        [*SMALL, "frame.dwell_s=80 ms"],
        ["ue1", "ue2"],
        KILLS[:1] + FREEZES + ON_CABLES[1:3],
    ),
    "paced": ChaosSetup(
        "default",
        [*SMALL, "frame.dwell_s=auto"],
        ["ue1", "ue2"],
        KILLS[1:2] + FREEZES[1:] + ON_CABLES[1:3],
    ),
    "stingray to phaser": ChaosSetup(
        "stingray-phaser", TRUE_ARRAYS, ["ue1"], KILLS[:2] + FREEZES[:2]
    ),
    "usrp to pluto": ChaosSetup(
        "usrp", paired("usrp-gpio", "pluto-http"), ["ue1"], KILLS + FREEZES + ON_THE_ARRAY
    ),
    "pluto to usrp": ChaosSetup("usrp", paired("pluto-http", "usrp-gpio"), ["ue1"], []),
}


def array_port(scenario):
    """That of the one array with a web server, if there is one."""
    for name in ("bs", "ue1"):
        if has_board(scenario, name) and (array := scenario.node(name).radio.array) and array.http:
            return urlsplit(array.http.select.url).port
    return None


def mislabelled(ue, shift=0, ue_shift=0, pilots=False):
    """For each slot, whether its powers are not those that its weights give on the true path."""
    spacing = {"bs": 0.5, "ue": 0.5}
    if getattr(ue.scenario.bs.radio, "profile", None) == "stingray":
        wavelength_m = 299_792_458 / ue.scenario.carrier_hz
        spacing = {"bs": 0.015 / wavelength_m, "ue": 0.014 / wavelength_m}
    heard = ue.demodulated
    slots = [ue.bs_weights[heard], ue.ue_weights[heard], ue.symbols[heard], ue.noise_power[heard]]
    for each in ue.pilots if pilots else ():
        more = each.bs_weights.array, each.ue_weights.array, each.symbols.array, each.noise_power
        slots = [np.concatenate([old, [new]]) for old, new in zip(slots, more, strict=True)]
    bs_weights, ue_weights, symbols, noise = slots
    bs_gain = bahw.LinearArray(8, spacing["bs"]).gain(bs_weights, [AOD_DEG])
    ue_gain = bahw.LinearArray(8, spacing["ue"]).gain(
        np.roll(ue_weights, ue_shift, axis=0), [AOA_DEG]
    )
    gain = np.roll(bs_gain, shift, axis=0) * ue_gain.transpose(0, 2, 1)  # [slot, stream, chain]
    power = np.mean(np.abs(symbols) ** 2, axis=(3, 4))
    noise = noise[:, None, None]
    scale = np.median((power - noise).sum(axis=(1, 2)) / gain.sum(axis=(1, 2)))
    expected = np.sqrt(scale * gain + noise)
    # Over 42 symbols noise moves an amplitude by a ninth of its own: this allows six times that.
    allowed = 0.05 * expected.max(axis=(1, 2), keepdims=True) + np.sqrt(noise) * 6 / 9
    return (np.abs(np.sqrt(power) - expected) > allowed).any(axis=(1, 2))


@pytest.mark.timeout(600 + 30 * LONG_RUN_FAULTS)
@pytest.mark.parametrize("kind", [k for k in SETUPS if LONG_RUN_FAULTS or SETUPS[k].short_run])
def test_every_ue_is_connected_in_the_end(kind, processes, base_port, tmp_path):
    setup = SETUPS[kind]
    ue_ids, has_tables = setup.ue_ids, setup.scenario == "usrp"
    changes = [*COMMON, *setup.changes, f"network.base_port={base_port}"]
    scenario = bahw.load_scenario(setup.scenario, changes)
    if setup.scenario != "default":
        require_libiio()
        scenario = on_virtual_boards(scenario, ue_ids)
    if has_tables:
        require_soapy()
    port, recording = array_port(scenario), tmp_path / "recording"
    paths, text = (tmp_path / "air.yaml", tmp_path / "daemons.yaml"), dump_scenario(scenario)
    paths[0].write_text(text)
    paths[1].write_text(text.replace(f":{port}/", f":{base_port + RELAY_PORT}/"))
    every_fault = KILLS + FREEZES + ON_CABLES + (ON_THE_ARRAY if port else [])
    faults = every_fault if LONG_RUN_FAULTS else setup.short_run
    routes = [(BS_PORTS + 1, 1), (UE_PORTS + 1, 1), (UE_PORTS, BS_PORTS)]
    with ExitStack() as stack:
        cables = [
            stack.enter_context(Cable(base_port + near, base_port + far, seed=near))
            for near, far in routes
        ]
        relay = port and stack.enter_context(WebRelay(base_port + RELAY_PORT, port))
        rig = ChaosRig(processes, paths, base_port, ue_ids, cables, relay, recording, seed=kind)
        rig.inflict(faults, LONG_RUN_FAULTS or len(faults))
        rig.await_beacons(40)
        rig.await_links(refined=True)
        for ue_id in ue_ids:
            rig.running[ue_id].send(signal.SIGINT)
        for ue_id in ue_ids:
            outcome = connected(rig.running[ue_id])
            found = (outcome["aod_deg"], outcome["aoa_deg"])
            assert found == pytest.approx((AOD_DEG, AOA_DEG), abs=4)
    for process in processes.started:
        assert "Traceback" not in process.log, process.log

    ues = [ue for ue in bahw.load_recording(recording).ues if ue.demodulated.sum() > 2]
    wrong = np.concatenate([mislabelled(ue, pilots=True) for ue in ues])
    assert has_tables or sum(len(ue.pilots) for ue in ues) >= 3 * len(ue_ids)
    assert not wrong.any()
    # One pair of rows a slot often leaves two slots in a row both in the noise.
    for end, key in [("BS", "shift")] + [("UE", "ue_shift")] * has_tables:
        shifts = [(ue, slots) for ue in ues for slots in range(1, min(ue.demodulated.sum(), 9))]
        shifted = [mislabelled(ue, **{key: slots}) for ue, slots in shifts]
        caught = np.concatenate(shifted).mean()
        assert caught > (0.6 if has_tables else 0.8), "wrong labels would be missed"
        print(f"\n{kind}: the check would catch {caught:.2f} of the {end}'s wrong labels")
    links = 0
    for ue in ues:
        pilots = {(slot.frame, slot.packet.snr_db) for slot in ue.captures if slot.packet}
        for event in (event for event in ue.events if event.kind == "connected"):
            assert (event.frame, event.details["pilot_snr_db"]) in pilots
            links += 1
    assert links > len(ue_ids)
    spoilt = sum(cable.spoilt for cable in cables)
    count = len(rig.history)
    print(f"\n{kind}: {count} faults, {spoilt} messages spoilt, {len(wrong)} slots, {links} links")
