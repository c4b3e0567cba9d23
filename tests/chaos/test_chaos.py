"""Seeded faults on real processes. BAHW_CHAOS_FAULTS=70 makes the long run: 210 in all."""

import os
import signal
from contextlib import ExitStack

import numpy as np
import pytest

import bahw
from bahw.config.loading import dump_scenario
from sim_backend.boards.bench import on_virtual_boards
from tests.chaos.cable import Cable
from tests.chaos.rig import BS_PORTS, UE_PORTS, Rig
from tests.support.benches import require_libiio
from tests.support.runs import connected

FAULTS = int(os.environ.get("BAHW_CHAOS_FAULTS", "10"))  # ten is one of each kind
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
RIGS = {
    "virtual time": ("default", [*SMALL, "air.frames_per_s=30"], ["ue1", "ue2"]),
    "wall clock": ("default", [*SMALL, "frame.dwell_s=80 ms"], ["ue1", "ue2"]),
    "virtual boards": ("stingray-phaser", TRUE_ARRAYS, ["ue1"]),
}


def mislabelled(ue, shift=0, pilots=False):
    """For each slot, whether its powers are not those that its weights give on the true path."""
    spacing = {"bs": 0.5, "ue": 0.5}
    if ue.scenario.bs.radio.backend == "adi":
        wavelength_m = 299_792_458 / ue.scenario.carrier_hz
        spacing = {"bs": 0.015 / wavelength_m, "ue": 0.014 / wavelength_m}
    heard = ue.demodulated
    slots = [ue.bs_weights[heard], ue.ue_weights[heard], ue.symbols[heard], ue.noise_power[heard]]
    for each in ue.pilots if pilots else ():
        more = each.bs_weights.array, each.ue_weights.array, each.symbols.array, each.noise_power
        slots = [np.concatenate([old, [new]]) for old, new in zip(slots, more, strict=True)]
    bs_weights, ue_weights, symbols, noise = slots
    bs_gain = bahw.LinearArray(8, spacing["bs"]).gain(bs_weights, [AOD_DEG])
    ue_gain = bahw.LinearArray(8, spacing["ue"]).gain(ue_weights, [AOA_DEG])
    gain = np.roll(bs_gain, shift, axis=0) * ue_gain.transpose(0, 2, 1)  # [slot, stream, chain]
    power = np.mean(np.abs(symbols) ** 2, axis=(3, 4))
    noise = noise[:, None, None]
    scale = np.median((power - noise).sum(axis=(1, 2)) / gain.sum(axis=(1, 2)))
    expected = np.sqrt(scale * gain + noise)
    # Over 42 symbols noise moves an amplitude by a ninth of its own: this allows six times that.
    allowed = 0.05 * expected.max(axis=(1, 2), keepdims=True) + np.sqrt(noise) * 6 / 9
    return (np.abs(np.sqrt(power) - expected) > allowed).any(axis=(1, 2))


@pytest.mark.timeout(300 + 30 * FAULTS)
@pytest.mark.parametrize("kind", RIGS)
def test_every_ue_is_connected_in_the_end(kind, processes, base_port, tmp_path):
    name, changes, ue_ids = RIGS[kind]
    scenario = bahw.load_scenario(name, [*COMMON, *changes, f"network.base_port={base_port}"])
    if kind == "virtual boards":
        require_libiio()
        scenario = on_virtual_boards(scenario, ue_ids)
    path, recording = tmp_path / "scenario.yaml", tmp_path / "recording"
    path.write_text(dump_scenario(scenario))
    routes = [(BS_PORTS + 1, 1), (UE_PORTS + 1, 1), (UE_PORTS, BS_PORTS)]
    with ExitStack() as stack:
        cables = [
            stack.enter_context(Cable(base_port + near, base_port + far, seed=near))
            for near, far in routes
        ]
        rig = Rig(processes, path, base_port, ue_ids, cables, recording, seed=kind)
        rig.inflict(FAULTS)
        rig.await_links()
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
    assert sum(len(ue.pilots) for ue in ues) >= 3 * len(ue_ids)
    assert not wrong.any()
    off_by_one = np.concatenate([mislabelled(ue, shift=1) for ue in ues])
    assert off_by_one.mean() > 0.8, "the check above would miss wrong labels"
    links = 0
    for ue in ues:
        pilots = {(slot.frame, slot.packet.snr_db) for slot in ue.captures if slot.packet}
        for event in (event for event in ue.events if event.kind == "connected"):
            assert (event.frame, event.details["pilot_snr_db"]) in pilots
            links += 1
    assert links > len(ue_ids)
    spoilt = sum(cable.spoilt for cable in cables)
    print(f"\n{kind}: {FAULTS} faults, {spoilt} messages spoilt, {len(wrong)} slots, {links} links")
