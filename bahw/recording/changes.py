"""What `--set` may change in a run that is over."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bahw.antenna.uniform import PlanarArray
from bahw.arrays import Complex
from bahw.beams.calibration import load_calibration
from bahw.beams.custom import is_built_in
from bahw.config.loading import change_scenario
from bahw.config.scenario import Scenario
from bahw.config.soapy import SoapyRadioSettings
from bahw.errors import InputError
from bahw.estimation.methods import estimator_class
from bahw.recording.entries import Header

_CALIBRATION = "ue.radio.calibration"
CHANGEABLE = (
    "ue.estimator",
    "ue.coherent",
    "ue.confidence",
    "ue.memory_slots",
    _CALIBRATION,
    "link.min_snr_db",
    "link.report_packets",
)


@dataclass(frozen=True, eq=False)
class Changed:
    """A UE's scenario for a replay. Its recorded weights are multiplied by `correction`."""

    scenario: Scenario
    correction: Complex | None  # [element]
    differs: bool


def changes_by_ue(changes: Sequence[str], ue_ids: Sequence[str]) -> dict[str, list[str]]:
    """`ue.KEY` goes to every UE, whatever its own setting was, and `ues.ID.KEY` to that one."""
    sorted_out: dict[str, list[str]] = {ue_id: [] for ue_id in ue_ids}
    for change in sorted(changes, key=lambda change: change.startswith("ues.")):
        if not change.startswith(("ues.", "ues=")):
            for own in sorted_out.values():
                own.append(change)
            continue
        named = [ue_id for ue_id in ue_ids if change.startswith(f"ues.{ue_id}.")]
        if not named:
            raise InputError(
                f"--set {change[:80]} names no UE of this recording; write ues.ID.KEY=VALUE "
                f"with one of: {', '.join(sorted_out)}"
            )
        ue_id = max(named, key=len)
        sorted_out[ue_id].append("ue." + change.removeprefix(f"ues.{ue_id}."))
    return sorted_out


def apply_changes(scenario: Scenario, header: Header, changes: Sequence[str]) -> Changed:
    correction, others = None, []
    for change in changes:
        key, equals, value = change.partition("=")
        # Apart from the scenario, since an emulated radio has no such key.
        if equals and key.strip() == _CALIBRATION:
            correction = _in_element_order(scenario, header, _correction(header, value.strip()))
        else:
            others.append(change)
    own = scenario.ue_settings(header.name).model_dump(mode="json")
    before = Scenario.model_validate(header.scenario | {"ue": own, "ues": {}})
    after = change_scenario(before, others) if others else before
    keys = list(_differences(before.model_dump(), after.model_dump()))
    for key in keys:
        if key not in CHANGEABLE or key == _CALIBRATION:
            raise InputError(
                f"{key} cannot change once a run is recorded; a replay can try "
                f"{', '.join(CHANGEABLE)}"
            )
    after = _without_recorded_code(after, others)
    estimator_class(after.ue.estimator)
    return Changed(after, correction, bool(keys) or correction is not None)


def _without_recorded_code(scenario: Scenario, changes: Sequence[str]) -> Scenario:
    """Anyone may have written a recording, so nothing that it alone names is imported or read."""
    ue = scenario.ue
    asked = any(change.replace(" ", "").startswith("ue.estimator=") for change in changes)
    if ":" in ue.estimator and not asked:
        raise InputError(
            f"the run used the estimator {ue.estimator[:80]!r}, and a replay imports nothing that "
            "a recording names; give it, or another, as --set ue.estimator=NAME"
        )
    if is_built_in(ue.codebook):
        return scenario
    return change_scenario(scenario, ["ue.codebook=constant-modulus"])  # its patterns are recorded


def _differences(one: Any, other: Any, path: tuple[str, ...] = ()) -> Iterator[str]:
    if isinstance(one, dict) and isinstance(other, dict):
        for key in one | other:
            yield from _differences(one.get(key), other.get(key), (*path, key))
    elif one != other:
        yield ".".join(path)


def _in_element_order(scenario: Scenario, header: Header, values: Complex) -> Complex:
    """ADI's antennas count down each column, and their element 0 is the last of them."""
    radio = scenario.node(header.name).radio
    front_end = radio.array if isinstance(radio, SoapyRadioSettings) else None
    if front_end and front_end.table and header.responses is not None:
        raise InputError(
            f"{_CALIBRATION} cannot change, since the run's beam table was made from it; "
            "record the run again"
        )
    if not (front_end.adar1000 if front_end else radio.backend == "adi"):
        return values
    array = header.antennas.beamformer().array
    rows = array.rows if isinstance(array, PlanarArray) else 1
    return values.reshape(-1, rows).T.ravel()[::-1]


def _correction(header: Header, path: str) -> Complex:
    """From the weights that the run took for applied to those that `path` says were.

    The radio turned each antenna back by the phase of its old response. Where several antennas
    make one element this is exact at full amplitude.
    """
    antennas = header.antennas.elements * header.rows
    ideal = np.ones(antennas, dtype=complex)
    old = ideal if header.responses is None else header.responses.array
    new = ideal if path in ("", "null", "~") else load_calibration(path, antennas).receive
    if new is None:
        raise InputError(f"{path} holds no receive responses; measure them with `bahw calibrate`")
    left = new / np.abs(new).max() * np.exp(-1j * np.angle(old))
    assumed = np.abs(old) / np.abs(old).max()
    left, assumed = (each.reshape(-1, header.rows).mean(axis=1) for each in (left, assumed))
    return np.asarray(left.conj() / np.maximum(assumed, 1e-6))
