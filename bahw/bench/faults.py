"""Probing a bench for its everyday faults, and checking its angles against a known position."""

import logging
import math
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

from bahw.antenna.array import Array
from bahw.arrays import Complex
from bahw.beams.custom import open_codebook
from bahw.bench.findings import Finding, Status
from bahw.bench.sounder import RadioSounder, make_sounder
from bahw.config.scenario import BS
from bahw.errors import BahwError, InputError
from bahw.faults.fit import grid_of
from bahw.faults.readings import Reading, Rows
from bahw.radio.composed import ComposedRadio
from bahw.radio.interface import Radio
from bahw.radio.steady import SteadySource, has_steady_source
from bahw.seeds import generator

_log = logging.getLogger(__name__)

Position: TypeAlias = tuple[float | None, float | None]
"""The AoD and the AoA of the line of sight, in degrees, as far as they are known."""

_READINGS = (0, 32, 80)  # by the number of ends that steer
_ONLY_HAMPER = ("leakage", "motion", "clipping")
_TOLERANCE_BEAMWIDTHS, _TOLERANCE_DEG = 0.25, 2.5  # for the fit, and for a tape measure


def probe(sounder: RadioSounder) -> Position:
    """Show the sounder's watcher mixed beams, free of charge. Returns the strongest path's angles.

    After the first third, one end often holds its loudest pattern, so that the other's are heard
    well. The last reading is through the best pencil beams, which are the likeliest to clip.
    """
    ends, rng = (sounder.bs, sounder.ue), generator(0, "probe")
    codebooks = [
        open_codebook("constant-modulus", end, min(max(end.array.elements // 4, 1), 8), seed)
        for seed, end in enumerate(ends)
    ]
    steering = sum(end.array.elements > 1 for end in ends)
    readings: list[Reading] = []
    loudest: tuple[float, list[Complex]] = (0.0, [])

    def take(pair: list[Complex]) -> float:
        taken = sounder.take(*pair)
        time_s = taken.seconds + (readings[-1].time_s if readings else 0.0)
        streams = ends[0].streams(taken.bs_weights), ends[1].streams(taken.ue_weights)
        symbols = taken.symbols * math.sqrt(taken.noise_power)
        heard = streams[0][: len(symbols)], streams[1], symbols, taken.own_noise_power, time_s
        readings.append(Reading(*heard))
        sounder.watcher.add(*heard)
        return float(np.vdot(symbols, symbols).real)

    sounder.watcher.forget()
    for slot in range(count := _READINGS[steering]):
        pair = [codebook.weights(slot) for codebook in codebooks]
        if steering == 2 and 3 * slot > count and (held := rng.integers(3)) < 2:
            pair[held] = loudest[1][held]
        loudest = max((take(pair), pair), loudest, key=lambda each: each[0])
    sounder.watcher.warnings()  # now, because clipping would end its other checks
    if not readings or not len(cells := Rows((ends[0].array, ends[1].array), readings).sound.cells):
        return None, None
    grids = [grid_of(end.array) for end in ends]
    aod, aoa = (
        (float(grid.azimuth_deg[cell]), float(grid.elevation_deg[cell]))
        for grid, cell in zip(grids, cells[0], strict=True)
    )
    sounder.take(ends[0].pencil(*aod), ends[1].pencil(*aoa))  # for its samples alone
    return aod[0], aoa[0]


def probe_and_warn(sounder: RadioSounder) -> None:
    """For the start of a long run, which a fault would waste."""
    probe(sounder)
    if causes := " and ".join(warning.cause for warning in sounder.watcher.warnings()):
        _log.warning(
            "a fault of the bench (%s) may waste this run; its end says what to do, as does "
            "Troubleshooting in the manual",
            causes,
        )


def checked_position(aod_deg: float | None, aoa_deg: float | None) -> Position:
    for name, angle_deg in (("AoD", aod_deg), ("AoA", aoa_deg)):
        if angle_deg is not None and not 10 <= abs(angle_deg) <= 70:
            raise InputError(
                f"an {name} of {angle_deg:g} degrees cannot show an array's sign and spacing; "
                "turn the array until the other radio is 10 to 70 degrees to one side"
            )
    return aod_deg, aoa_deg


def with_beams_checked(
    findings: list[Finding], radios: Sequence[ComposedRadio], known: Position
) -> list[Finding]:
    """The doctor's findings so far, and those of each downlink that has passed them."""
    failed = {finding.subject for finding in findings if finding.status == "failed"}
    ues = [radio for radio in radios if radio.name != BS and radio.capabilities.receive]
    sources: list[Radio] = [
        each for each in radios if each.name == BS and each.capabilities.transmit
    ]
    sources += [SteadySource(ue.scenario, BS) for ue in ues[:1] if has_steady_source(ue.scenario)]
    links = [(bs, ue) for bs in sources for ue in ues if f"{BS} to {ue.name}" not in failed]
    found = [finding for link in links for finding in _check_link(*link, known)]
    if known != (None, None) and not links:
        message = "not checked, for want of a sound link from the BS to a UE; mend that first"
        found.append(Finding("scenario", "angles", "warning", message))
    overruled = {(finding.subject, finding.check) for finding in found}
    return [each for each in findings if (each.subject, each.check) not in overruled] + found


def _check_link(source: Radio, listener: ComposedRadio, known: Position) -> Iterator[Finding]:
    subject, radios = f"{source.name} to {listener.name}", (source, listener)
    sounder = make_sounder(source, listener, listener.scenario.phy)
    try:
        measured = probe(sounder)
    except BahwError as error:
        yield Finding(subject, "beams", "failed", str(error))
        return
    finally:
        source.silence()
    for warning in (warnings := sounder.watcher.warnings()):
        status: Status = "warning" if warning.cause in _ONLY_HAMPER else "failed"
        if warning.cause != "calibration":
            yield Finding(subject, warning.cause, status, warning.message)
        else:
            name = listener.name if "the UE's" in warning.message else source.name
            if getattr(listener.scenario.node(name).radio, "calibration", None):
                yield Finding(name, "calibration", status, f"stale: {warning.message}")
            else:
                yield Finding(name, "calibration", "warning", f"none, and {warning.message}")
    arrays = sounder.bs.array, sounder.ue.array
    if not warnings and measured != (None, None):
        angles = ", ".join(
            f"{name} {angle_deg:z.0f}"
            for name, angle_deg, array in zip(("AoD", "AoA"), measured, arrays, strict=True)
            if array.elements > 1
        )
        yield Finding(subject, "beams", "ok", f"the readings follow them; the path is at {angles}")
    elif not warnings and any(array.elements > 1 for array in arrays):
        message = "no path stands out through mixed beams; raise the gains, or calibrate the arrays"
        yield Finding(subject, "beams", "warning", message)
    for radio, array, true_deg, found_deg in zip(radios, arrays, known, measured, strict=True):
        if true_deg is not None:
            yield Finding(radio.name, "angles", *judge_angle(array, true_deg, found_deg))


def judge_angle(array: Array, true_deg: float, found_deg: float | None) -> tuple[Status, str]:
    """A wrong order of elements turns the sign of sin(angle), and a wrong spacing scales it."""
    if found_deg is None or not math.isfinite(array.beamwidths[0]):
        return "warning", "not checked, since this array found no direction; leave the angle out"
    true = math.sin(math.radians(true_deg))
    alike = [found_deg, *(azimuth for azimuth, _ in array.aliases(found_deg))]
    sines = np.sin(np.radians(alike))
    allowed = max(_TOLERANCE_BEAMWIDTHS * array.beamwidths[0], math.radians(_TOLERANCE_DEG))
    seen = f"it finds {found_deg:z.0f} degrees for a radio at {true_deg:g}"
    if np.abs(sines - true).min() <= allowed:
        return "ok", f"{seen}, so its sign and spacing are right"
    faults = []
    if sines[0] * true < 0 and abs(sines[0]) > allowed:
        faults.append("its elements are listed in mirrored order")
    if abs(abs(sines[0]) - abs(true)) > allowed:
        faults.append(f"its spacing is {abs(sines[0] / true):.2f} times what it is said to be")
    return "failed", (
        f"{seen}, as if {' and '.join(faults) or 'it faced elsewhere'}; correct its profile or "
        "array, unless a reflection is stronger than the line of sight, and calibrate again"
    )
