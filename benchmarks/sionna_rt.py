"""Check bahw's reading of Sionna RT against Sionna's own MIMO channel.

    python benchmarks/sionna_rt.py PYTHON

PYTHON is an interpreter that has sionna-rt. Without a GPU that needs LLVM 19, whose library
DRJIT_LIBLLVM_PATH names. It traces a scene with one antenna at each end and saves the paths as
docs/path-files.md says. Then it computes the frequency response between two arrays itself, which
bahw must reproduce from the saved paths alone. The exit status is 1 if it does not.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

CARRIER_HZ = 28e9
FREQUENCIES_HZ = np.linspace(-50e6, 50e6, 21)
BS_ELEMENTS, UE_ELEMENTS = 8, 4
BS_FACING_DEG, UE_FACING_DEG = 20.0, 160.0
BS_POSITION, UE_POSITIONS = (-32, 5, 12), ((10, -3, 1.5), (35, 4, 1.5), (-5, 8, 6))
WORST_ERROR_DB = -30


def trace(folder: Path) -> None:
    """Runs in Sionna's interpreter."""
    import mitsuba
    from sionna import rt

    def line(elements: int, step: float) -> rt.AntennaArray:
        positions = mitsuba.Point3f(0, (step * np.arange(elements)).tolist(), 0)
        one = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
        return rt.AntennaArray(one.antenna_pattern, positions)

    def solve(bs_elements: int, ue_elements: int) -> rt.Paths:
        scene.tx_array, scene.rx_array = line(bs_elements, -0.5), line(ue_elements, 0.5)
        return rt.PathSolver()(scene, max_depth=3, samples_per_src=100_000, refraction=False)

    def facing(azimuth_deg: float) -> list[float]:
        return [float(np.radians(azimuth_deg)), 0, 0]

    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = CARRIER_HZ
    scene.add(rt.Transmitter("bs", list(BS_POSITION), facing(BS_FACING_DEG)))
    for index, position in enumerate(UE_POSITIONS):
        scene.add(rt.Receiver(f"ue{index}", list(position), facing(UE_FACING_DEG)))
    paths = solve(1, 1)
    names = "a", "tau", "phi_t", "phi_r", "theta_t", "theta_r"
    np.savez(folder / "room.npz", **{name: np.array(getattr(paths, name)) for name in names})
    response = solve(BS_ELEMENTS, UE_ELEMENTS).cfr(FREQUENCIES_HZ.tolist(), out_type="numpy")
    np.save(folder / "response.npy", response[:, :, 0, :, 0])  # [UE, element, element, frequency]


def compare(folder: Path) -> float:
    """Print each link's error, up to one complex scale, and return the worst."""
    import bahw
    from sim_backend.channels.build import make_channel

    arrays, errors_db = (bahw.LinearArray(BS_ELEMENTS), bahw.LinearArray(UE_ELEMENTS)), []
    for node, theirs in enumerate(np.load(folder / "response.npy")):
        channel = (
            f"{{model: csv, fading: none, trace: {{file: '{folder / 'room.npz'}', ue_node: {node}}}"
            f", bs_facing_deg: {BS_FACING_DEG}, ue_facing_deg: {UE_FACING_DEG}}}"
        )
        scenario = bahw.load_scenario("default", [f"carrier_hz={CARRIER_HZ}", f"channel={channel}"])
        played = make_channel(scenario, "ue1", *arrays)
        paths = played.paths(0)
        ours = np.einsum(
            "p,pn,pm,pf->nmf",
            played.gains(0, 1)[0, 0],
            paths.arrivals(arrays[1]),
            paths.departures(arrays[0]).conj(),
            np.exp(-2j * np.pi * np.outer(paths.delay_s, FREQUENCIES_HZ)),
        )
        error = theirs - ours * np.vdot(ours, theirs) / np.vdot(ours, ours)
        errors_db.append(20 * np.log10(np.linalg.norm(error) / np.linalg.norm(theirs)))
        print(f"receiver {node}: {len(paths.power)} paths, error {errors_db[-1]:.1f} dB")
    return float(np.max(errors_db))


def main() -> int:
    if sys.argv[1:2] == ["--trace"]:
        trace(Path(sys.argv[2]))
        return 0
    if len(sys.argv) != 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.argv[1], __file__, "--trace", folder], check=True, timeout=600)
        return int(not compare(Path(folder)) < WORST_ERROR_DB)


if __name__ == "__main__":
    sys.exit(main())
