import numpy as np
import pytest

from bahw.antenna.uniform import LinearArray
from bahw.beams.beamformer import Beamformer
from bahw.config.loading import load_scenario
from bahw.errors import InputError
from bahw.schemes.named import RIVALS
from bahw.schemes.pencil_sweeps import ssb_timing
from bahw.schemes.pointing import beams_of
from bahw.schemes.wide_beams import quasi_omni, wide_beam
from sim_backend.experiments.emulated import EmulatedTrial
from sim_backend.experiments.trials import Experiment
from sim_backend.shortcut import BeaconShortcut

LOCKED = "ue.impairments.shared_reference=true"


def success(scheme, slots, *changes, trials=20):
    experiment = Experiment(load_scenario("default", [LOCKED, *changes]), slots, scheme)
    return experiment.run(range(trials)).within_3db.mean(axis=0)


@pytest.mark.parametrize(("scheme", "whole_sweep"), [("exhaustive", 176), ("ssb", 80)])
def test_a_sweep_finds_off_grid_paths_once_it_has_been_round(scheme, whole_sweep):
    early, finished = success(scheme, (whole_sweep // 8, whole_sweep), "channel.fading=none")
    assert early < 0.5
    assert finished == 1


def test_bisection_succeeds_at_high_snr_and_fails_when_wide_beams_drown():
    assert success("bisection", (6,), "channel.snr_db=0", trials=40) >= 0.97
    assert success("bisection", (6,), "channel.snr_db=-48", trials=40) < 0.2


def test_omp_succeeds_on_a_still_channel_and_fails_in_fast_fading():
    assert success("omp", (30,), "channel.fading=none") == 1
    assert success("omp", (30,), "channel.correlation=0") < 0.6


def test_omp_needs_a_shared_reference():
    free_running = "ue.impairments.shared_reference=false"
    assert success("omp", (30,), "channel.fading=none", free_running) < 0.6


def test_omp_picks_the_stronger_of_two_still_paths():
    paths = "channel.paths=[{power_db: -4}, {power_db: 0}]"
    assert success("omp", (30,), "channel.fading=none", paths) >= 0.95


@pytest.mark.parametrize("scheme", RIVALS)
@pytest.mark.parametrize(
    "hardware",
    [
        ["bs.elements=1", "bs.chains=1", "bs.fingers=1", "ue.chains=1"],
        ["bs.chains=4", "bs.radio.wiring=subarrays", "ue.radio.wiring=subarrays"],
        ["bs.radio.spacing=0.7", "ue.radio.spacing=0.35", "ue.radio.phase_bits=3"],
    ],
)
def test_rivals_work_on_other_hardware(scheme, hardware):
    small = ["bs.elements=8", "ue.elements=8", "bs.fingers=2", "ue.fingers=2"]
    still = ["channel.fading=none", "channel.snr_db=-10"]
    assert success(scheme, (64,), *small, *still, *hardware, trials=10) >= 0.9


@pytest.mark.parametrize("scheme", [name for name in RIVALS if name != "bisection"])
@pytest.mark.parametrize("name", ["planar", "beam-table"])
def test_rivals_work_on_panels_and_tables(scheme, name):
    changes = [LOCKED, "channel.fading=none", "channel.snr_db=0", "channel.paths=[{}]"]
    two_rounds = 352  # through flawed arrays, one round leaves gaps between the beams
    outcomes = Experiment(load_scenario(name, changes), (two_rounds,), scheme).run(range(6))
    assert outcomes.within_3db.all()


@pytest.mark.parametrize("name", ["planar", "beam-table"])
def test_bisection_refuses_panels_and_tables(name):
    with pytest.raises(InputError, match="uniform line with free weights"):
        Experiment(load_scenario(name), (20,), "bisection")


def test_the_sector_sweep_keeps_to_its_slots_and_stops_after_one_round():
    experiment = Experiment(
        load_scenario("bench"), range(1, 100, 3), "sector-sweep", stop_within=99
    )
    outcomes = experiment.run(range(2))
    assert (outcomes["slots_used"] <= experiment.slots).all()
    assert (outcomes.stops["slots_used"] == 16 + 16 + 3 * 3 + 3 + 3).all()


def test_the_sector_sweep_pairs_the_right_sectors_in_a_room():
    """Two paths share an AoD, so the two ends' strongest sectors often belong to no one path."""
    angles = [(-30, 5, 0), (10, -35, -1.5), (10, 40, -1.5)]
    paths = [{"aod_deg": d, "aoa_deg": a, "power_db": power} for d, a, power in angles]
    scenario = load_scenario("bench", [f"channel.paths={paths}"])
    alone, paired = Experiment(scenario, (32, 41), "sector-sweep").run(range(20)).loss_db.T
    assert (alone > 10).mean() > 0.2
    assert paired.max() < 3


@pytest.mark.parametrize("scheme", RIVALS)
def test_rivals_get_no_more_power_and_no_later_slots(monkeypatch, scheme):
    calls, symbols = [], BeaconShortcut.symbols

    def spy(self, first_frame, bs_streams, ue_streams):
        norms = [np.linalg.norm(each, axis=-1).max() for each in (bs_streams, ue_streams)]
        calls.append((first_frame + len(bs_streams), *norms))
        return symbols(self, first_frame, bs_streams, ue_streams)

    monkeypatch.setattr(BeaconShortcut, "symbols", spy)
    success(scheme, (21,), trials=1)
    last_frame, *norms = np.max(calls, axis=0)
    assert norms == pytest.approx((1, 1))
    assert last_frame == 21 or (scheme == "sector-sweep" and last_frame < 21)


@pytest.mark.parametrize(("chains", "blocks", "period"), [(3, 11, 5), (1, 32, 10)])
def test_ssb_bursts_come_as_often_as_the_beacons_airtime_allows(chains, blocks, period):
    link = Experiment(load_scenario("default", [f"bs.chains={chains}"]), (1,)).link(0)
    assert ssb_timing(EmulatedTrial(link)) == (blocks, period)


@pytest.mark.parametrize("power_limit", ["total", "per-element"])
@pytest.mark.parametrize("width", [1.0, 0.25])
def test_a_wide_beam_puts_its_power_in_its_section(power_limit, width):
    beamformer = Beamformer(LinearArray(32), power_limit=power_limit)
    applied = beams_of(beamformer, beamformer.realise(wide_beam(beamformer, width)[None]))[0]
    inside_deg = np.degrees(np.arcsin(np.linspace(-width / 2, width / 2, 200)))
    assert beamformer.array.gain(applied, inside_deg).mean() > 0.75 * 2 / width


def test_the_sector_sweep_answers_with_the_directions_of_a_tables_rows():
    scenario = load_scenario("beam-table", ["channel.paths=[{aod_deg: 20, aoa_deg: -10}]"])
    outcomes = Experiment(scenario, (26, 58), "sector-sweep").run(range(20))
    assert outcomes.detected[:, 1].mean() >= 0.7  # the AoA is a tenth of a cell from its edge
    rows = np.linspace(-1, 1, 64) * np.sin(np.pi / 4)
    for key in ("aod_deg", "aoa_deg"):
        sines = np.sin(np.radians(outcomes[key]))
        assert np.abs(sines[..., None] - rows).min(axis=-1).max() < 1e-6


def test_the_sector_sweep_finds_a_path_behind_one_in_the_held_beams_main_lobe():
    held = quasi_omni(Experiment(load_scenario("beam-table"), (1,)).transmitter)
    angles = np.arange(-45, 46)
    lit_deg = int(angles[LinearArray(16).gain(held[0], angles).argmax()])
    paths = [{"aod_deg": 0, "aoa_deg": -25}, {"aod_deg": lit_deg, "aoa_deg": 18, "power_db": -6}]
    scenario = load_scenario("beam-table", [f"channel.paths={paths}"])
    assert Experiment(scenario, (45,), "sector-sweep").run(range(30)).within_3db.mean() >= 0.5


def test_the_sector_sweep_uses_a_tables_wide_row_and_makes_do_without_one(tmp_path):
    line = LinearArray(16)
    np.save(tmp_path / "wide.npy", [*line.pencil(np.linspace(-45, 45, 63)), np.eye(16)[8]])
    wide = [f"{end}.radio.table={{weights: {tmp_path / 'wide.npy'}}}" for end in ("bs", "ue")]
    wide = [f"{end}.radio.table=null" for end in ("bs", "ue")] + wide
    with_row, without = (
        Experiment(load_scenario("beam-table", changes), (45, 120), "sector-sweep").run(range(30))
        for changes in (wide, [])
    )
    assert with_row.within_3db[:, 0].mean() >= 0.9 > without.within_3db[:, 0].mean()
    assert without.within_3db[:, 1].mean() >= 0.85
