"""`bahw survey`"""

import math
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bahw.cli import bench_options, options
from bahw.cli.bench_options import parse_numbers

if TYPE_CHECKING:
    from bahw.bench.survey.stored import Survey

OutOption = Annotated[
    Path, typer.Option(metavar="DIR", help="The folder to write, or to go on with.")
]
RepeatsOption = Annotated[int, typer.Option(help="How often each pair is read.")]


def survey(
    scenario: options.ScenarioArgument,
    out: OutOption,
    bs_beams: Annotated[
        str | None, typer.Option(metavar="LIST", help="Only these BS beams, as in 0:63:4 or 7,9.")
    ] = None,
    ue_beams: Annotated[
        str | None, typer.Option(metavar="LIST", help="Only these UE beams.")
    ] = None,
    repeats: RepeatsOption = 1,
    positioner: bench_options.PositionerOption = None,
    positions: bench_options.PositionsOption = None,
    virtual: bench_options.VirtualOption = False,
    remote_bs: bench_options.RemoteOption = False,
    ue: bench_options.UeOption = None,
    changes: options.SetOption = None,
    seed: options.SeedOption = None,
    base_port: options.BasePortOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Measure every pair of beams on the radios. The same command resumes an interrupted survey."""
    loaded = options.load(scenario, changes, seed, base_port)

    from bahw.bench.survey.taking import Request, take_survey

    request = Request(
        bs_beams=None if bs_beams is None else parse_numbers("--bs-beams", bs_beams),
        ue_beams=None if ue_beams is None else parse_numbers("--ue-beams", ue_beams),
        repeats=repeats,
        positioner=positioner,
        positions=bench_options.parse_positions(positions),
        ue=ue,
        virtual=virtual,
        remote_bs=remote_bs,
    )
    with ThreadPoolExecutor(1) as beside:  # matplotlib loads while the radios start
        beside.submit(import_module, "bahw.bench.survey.figure")
        taken = take_survey(loaded, out, request)

    from bahw.bench.survey.figure import draw_survey

    draw_survey(taken, out / "survey.png")
    _, bs_count, ue_count, _ = taken.plan.shape
    if as_json:
        counts = {"pairs": bs_count * ue_count, "readings": taken.measured.size}
        results = {"seconds": taken.seconds, "best": taken.best, "warnings": taken.warnings}
        options.print_json(counts | results | {"scatter_db": taken.scatter_db})
        return
    for best in taken.best:
        where = "" if best["position"] is None else f"at {best['position']:g}: "
        if 10 ** (best["snr_db"] / 10) < taken.response_noise:
            print(f"{where}no pair stands out from the noise; add beams, repeats or gain")
            continue
        drift = "unknown" if best["drift_db"] is None else f"{best['drift_db']:.1f} dB"
        aod = _direction(best["aod_deg"], best["aod_elevation_deg"])
        aoa = _direction(best["aoa_deg"], best["aoa_elevation_deg"])
        print(
            f"{where}best pair {best['bs_beam']}, {best['ue_beam']}: AoD {aod}, "
            f"AoA {aoa} degrees, {best['snr_db']:.1f} dB SNR; drift {drift}"
        )
    print_ending(taken, "survey.png and survey.mat")


def _direction(azimuth_deg: float, elevation_deg: float) -> str:
    level = abs(elevation_deg) < 0.05
    return f"{azimuth_deg:.1f}" + ("" if level else f" at elevation {elevation_deg:.1f}")


def print_ending(taken: "Survey", files: str) -> None:
    for warning in taken.warnings:
        print(f"warning ({warning['cause']}): {warning['message']}")
    if not taken.warnings and taken.scatter_db > math.sqrt(taken.plan.repeats):
        print(
            f"readings of one pair scatter by {taken.scatter_db:.1f} dB, as in a room that fades; "
            f"--repeats {math.ceil(taken.scatter_db**2)} would know each to 1 dB"
        )
    readings = math.prod(taken.plan.shape)
    print(f"{readings} readings in {taken.seconds:.1f} s; see {files} in {taken.folder}")
