"""One link, as each tool saves it."""

import json

import numpy as np
import pytest
from scipy.io import savemat

from bahw.errors import InputError
from bahw.files.paths.links import Ends
from bahw.files.paths.nist_qd import NistQdFile
from bahw.files.paths.path_table import PathTable
from sim_backend.channels.traces import traced_rays

CARRIER_HZ = 28e9
AOD, AOA, ZOD, ZOA = np.array([[25, -11], [-47, 16], [96, 71], [84, 102]], dtype=float)
POWER_DB, PHASE_DEG = np.array([-82.0, -95.0]), np.array([35.0, -140.0])
DELAY_S = np.array([101.31e-9, 133.77e-9])
POWER, PHASE = 10 ** (POWER_DB / 10), np.radians(PHASE_DEG)

OURS = {"aod_deg": AOD, "aoa_deg": AOA, "zod_deg": ZOD, "zoa_deg": ZOA, "power_db": POWER_DB}
OURS |= {"delay_s": DELAY_S, "phase_deg": PHASE_DEG}
DEEPMIMO = {"power": POWER_DB, "phase": PHASE_DEG, "delay": DELAY_S}
DEEPMIMO |= {"aoa_az": AOA, "aoa_el": ZOA, "aod_az": AOD, "aod_el": ZOD}
PASSBAND = np.sqrt(POWER) * np.exp(1j * PHASE + 2j * np.pi * CARRIER_HZ * DELAY_S)
BASEBAND = np.sqrt(POWER) * np.exp(1j * PHASE)
ANGLES = {"phi_t": AOD, "phi_r": AOA, "theta_t": ZOD, "theta_r": ZOA}
SIONNA = {name: np.radians(angle) for name, angle in ANGLES.items()} | {"tau": DELAY_S}
NYUSIM = [DELAY_S * 1e9, POWER, PHASE % (2 * np.pi), AOD % 360, 90 - ZOD, AOA % 360, 90 - ZOA]
NYUSIM_ALL = [[1, 1], [30, 30], NYUSIM[0], POWER_DB, *NYUSIM[2:], [99, 112], [3, 4]]
NYUSIM_HEADER = (
    "Simulation Run Number\tT-R Separation Distance (m)\tTime Delay (ns)\tReceived Power (dBm)\t"
    "Phase (rad)\tAzimuth AoD (degree)\tElevation AoD (degree)\tAzimuth AoA (degree)\t"
    "Elevation AoA (degree)\tPath Loss (dB)\tRMS Delay Spread (ns)\t\n"
)
NIST = {"delay": DELAY_S, "gain": POWER_DB, "phase": np.angle(PASSBAND)}
NIST |= {"aodEl": ZOD, "aodAz": AOD % 360, "aoaEl": ZOA, "aoaAz": AOA % 360}


def lines(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def csv(columns):
    return lines([columns, *zip(*columns.values(), strict=True)])


def without(columns, *names):
    return {name: values for name, values in columns.items() if name not in names}


def insite():
    text = "# Receiver Set: bench\n# <receiver> <paths>\n2\n1 2\n-81.8 1e-7 7e-9\n"
    for k, path in enumerate(zip(POWER_DB, PHASE_DEG, DELAY_S, ZOA, AOA, ZOD, AOD, strict=True)):
        text += lines([(k + 1, k, *path)], " ") + f"Tx-{'R-' * k}Rx\n" + "1 2 3\n" * (k + 2)
    return text + "2 0\n"


@pytest.fixture
def read(tmp_path):
    def read_file(content, name="paths", reader=PathTable, bs_node=0, ue_node=None):
        if content is not None:
            (tmp_path / name).write_text(content)
        steps = reader(tmp_path / name).steps(Ends(bs_node, ue_node, "ue1"), CARRIER_HZ)
        return tuple(map(traced_rays, steps))

    return read_file


def assert_is_the_link(rays):
    ends = rays.departure, rays.arrival
    azimuths = [(end.azimuth_deg + 180) % 360 - 180 for end in ends]
    np.testing.assert_allclose(azimuths, [AOD, AOA])
    np.testing.assert_allclose([end.zenith_deg for end in ends], [ZOD, ZOA])
    np.testing.assert_allclose(rays.delay_s, DELAY_S - DELAY_S[0])
    np.testing.assert_allclose(np.sqrt(rays.power) * np.exp(1j * rays.phase_rad), BASEBAND)


TABLES = {
    "padded": csv(OURS) + ",,,,,,\n" + "nan," * 6 + "nan\n0,0,0,0,-300,-1,0\n",
    "other units": csv(
        {"aod_rad": SIONNA["phi_t"], "AoA (rad)": SIONNA["phi_r"], "power_mw": POWER}
        | {"aod_elevation_deg": 90 - ZOD, "zoa_rad": SIONNA["theta_r"]}
        | {"Delay [ns]": DELAY_S * 1e9, "phase_rad": PHASE}
    ),
    "DeepMIMO": csv(DEEPMIMO) + "nan," * 6 + "nan\n",
    "Sionna's a": csv(SIONNA | {"a_re": PASSBAND.real, "a_im": PASSBAND.imag}) + "0,0,0,0,-1,0,0\n",
    "Sionna's cir": csv(SIONNA | {"tau": DELAY_S - DELAY_S[0], "a": BASEBAND}),
    "NYUSIM's DirPDPInfo": NYUSIM_HEADER + lines(np.transpose(NYUSIM_ALL), "\t"),
}


@pytest.mark.parametrize("layout", TABLES)
def test_a_table_is_read_in_its_tools_names_and_units(read, layout, caplog):
    assert_is_the_link(*read(TABLES[layout]))
    assert not caplog.text


@pytest.mark.parametrize("columns", [NYUSIM, NYUSIM_ALL], ids=["7", "11"])
def test_nyusims_columns_without_a_header_are_read_with_a_word(read, columns, caplog, tmp_path):
    assert_is_the_link(*read(lines(np.transpose(columns), "\t")))
    assert "is read as NYUSIM's delay_ns" in caplog.text
    savemat(tmp_path / "n.mat", {"DirPDPInfo": np.transpose(columns)})
    assert_is_the_link(*read(None, "n.mat"))


def test_sionnas_tensors_give_each_pair_of_nodes_its_paths(read, tmp_path):
    def tensor(values, fill=0.0):  # [receiver, transmitter, path]
        padded = np.full((2, 3, 4), fill)
        padded[1, 2, :2] = values
        return padded

    arrays = {name: tensor(values, -float(name == "tau")) for name, values in SIONNA.items()}
    parts = np.array([tensor(PASSBAND.real), tensor(PASSBAND.imag)])
    np.savez(tmp_path / "s.npz", a=parts[:, :, None, :, None], **arrays)
    assert_is_the_link(*read(None, "s.npz", bs_node=2, ue_node=1))
    assert not read(None, "s.npz")[0].power.size
    with pytest.raises(InputError, match="bs_node to one of 0, 1, 2"):
        read(None, "s.npz", bs_node=3)


def test_a_deepmimo_scenario_is_read_from_any_of_its_files(read, tmp_path):
    for name, values in DEEPMIMO.items():
        padded = np.array([[np.nan] * 3, [*values, np.nan]])
        np.savez(tmp_path / f"{name}_t001_tx000_r000.npz", **{name: padded})
    assert_is_the_link(*read(None, "delay_t001_tx000_r000.npz", ue_node=1))
    assert not read(None, "power_t001_tx000_r000.npz", ue_node=0)[0].power.size


def test_wireless_insites_paths_are_read_and_its_other_files_named(read):
    assert_is_the_link(*read(insite(), "room.paths.t001_01.r002.p2m"))
    assert not read(insite(), "room.paths.p2m", ue_node=2)[0].power.size
    with pytest.raises(InputError, match="does not list the paths that it announces"):
        read(insite()[:130], "room.paths.p2m")
    with pytest.raises(InputError, match=r"Wireless InSite .* name the \.paths\. file"):
        read("# Receiver Set: a\n1\n1 1\n1 25.0 96.0 -82.0\n", "room.dod.t001_01.r002.p2m")


def test_nists_other_layouts(read):
    link = {"tx": 0, "rx": 1, "paaTx": 0} | {key: [list(row)] for key, row in NIST.items()}
    text = "0\n2\n" + lines(NIST.values())
    assert_is_the_link(*read(json.dumps(link), reader=NistQdFile))
    nothing, rays = read(text, "Tx3Rx5.txt", NistQdFile)
    assert not nothing.power.size
    assert_is_the_link(rays)
    with pytest.raises(InputError, match="ue_node to one of 5"):
        read(text, "Tx3Rx5.txt", NistQdFile, ue_node=1)
    with pytest.raises(InputError, match="line 9: the step needs 2 numbers for its aoaaz"):
        read(text[:-6], reader=NistQdFile)
    with pytest.raises(InputError, match="give delays in seconds"):
        read(json.dumps(link | {"delay": [[101, 133]]}), reader=NistQdFile)
    for content in (text, json.dumps(link)):
        with pytest.raises(InputError, match=r"set channel\.model to nist-qd"):
            read(content)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"zod_deg": 90 - ZOD}, "a zenith lies in 0 to 180"),
        ({"zod_deg": [0, 19], "zoa_deg": [6, 0]}, "look like elevations"),
        ({name: np.radians(OURS[name]) for name in list(OURS)[:4]}, "look like radians"),
        ({"power_db": POWER}, "like linear power"),
        ({"delay_s": DELAY_S * 1e9}, "in seconds, or .* delay_ns"),
    ],
    ids=range(5),
)
def test_an_impossible_unit_is_refused(read, changes, message):
    with pytest.raises(InputError, match=message):
        read(csv(OURS | changes))


@pytest.mark.parametrize(
    ("changes", "word"),
    [
        ({"aod_deg": SIONNA["phi_t"], "aoa_deg": SIONNA["phi_r"]}, "angles look like radians"),
        ({"phase_deg": PHASE}, "phases look like radians"),
        ({"power_db": POWER / POWER.max()}, "like linear power"),
        ({"zoa_deg": [6, 12]}, "look like elevations"),
    ],
    ids=range(4),
)
def test_an_unlikely_unit_gets_a_word(read, changes, word, caplog):
    read(csv(without(OURS, "zod_deg") | changes))
    assert word in caplog.text
    assert len(caplog.records) == 1


@pytest.mark.parametrize("variable", ["channels", "channels_VV"])
def test_deepmimo_3_has_a_matrix_of_paths_for_each_user(read, tmp_path, variable, caplog):
    paths = np.array([PHASE_DEG, DELAY_S, POWER_DB, AOA, ZOA, AOD, ZOD, [1, 0]])
    users = np.array([{"p": paths}, {"p": np.zeros((8, 0))}, {"p": paths[:, 1:]}])
    savemat(tmp_path / "BS1_UE_40-43.mat", {variable: users, "rx_locs": np.ones((3, 5))})
    assert_is_the_link(*read(None, "BS1_UE_40-43.mat"))
    assert read(None, "BS1_UE_40-43.mat", ue_node=42)[0].departure.azimuth_deg == [AOD[1]]
    assert not len(read(None, "BS1_UE_40-43.mat", ue_node=41)[0].power)
    assert "a receiver that has paths: 40, 42" in caplog.text


@pytest.mark.parametrize(
    "arrays",
    [
        {"carrier_freq": 28e9, "num_BS": 1, "user_grids": [[1.0, 5, 7], [6, 9, 7]]},
        {"fc": 28e9, "seed": 1, "room": [4.0, 5, 3]},
        {"rx_pos": [[1.0, 2, -3], [2, 2, -3]]},
    ],
)
def test_settings_and_positions_are_not_played_as_paths(read, tmp_path, arrays):
    savemat(tmp_path / "a.mat", arrays)
    with pytest.raises(InputError, match="holds no paths"):
        read(None, "a.mat")
    assert len(read(None, f"a.mat:{list(arrays)[-1]}")[0].power)


def test_a_receiver_with_no_path_is_told_of_one_that_has_some(read, caplog):
    read(insite(), "room.paths.t001_01.r002.p2m")
    assert not caplog.text
    read(insite(), "room.paths.t001_01.r002.p2m", ue_node=2)
    assert "set channel.trace.ue_node to a receiver that has paths: 1" in caplog.text
    link = {name: [values.tolist()] for name, values in NIST.items()} | {"tx": 0, "rx": 7}
    empty = {name: [[]] for name in NIST} | {"tx": 0, "rx": 1}
    read(json.dumps([empty, link]), reader=NistQdFile)
    assert "a receiver that has paths: 7" in caplog.text
