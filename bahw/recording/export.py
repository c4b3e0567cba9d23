"""A recording as one .npz or .mat file."""

import io
import json
import logging
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from bahw.errors import InputError
from bahw.files.text import check_writable, write_bytes
from bahw.protocol.notes import PAIR_DETAILS
from bahw.recording.entries import VERSION
from bahw.recording.loading import DaemonRecording, UeRecording, load_recording

_log = logging.getLogger(__name__)

MAX_IQ_BYTES = 2**29
_MAX_MAT_BYTES = 2**31 - 2**20  # of one variable, in the version that scipy writes
_UE_ARRAYS = (
    "bs_run",
    "ue_weights",
    "symbols",
    "demodulated",
    "noise_power",
    "state",
    "aod_deg",
    "aoa_deg",
    "aod_elevation_deg",
    "aoa_elevation_deg",
    "confidence",
    "carrier_offset_hz",
    "level_dbfs",
    "peak",
    "has_iq",
)


def export_recording(root: Path, out: Path) -> None:
    """Variables are named ue1_symbols, bs1_frames and so on, by the order of the folders."""
    suffix = out.suffix.lower()
    if suffix not in (".npz", ".mat"):
        raise InputError(f"cannot tell the format of {out}; end its name in .npz or .mat")
    check_writable(out)
    variables = _variables(root)
    content = io.BytesIO()
    if suffix == ".npz":
        np.savez(content, **variables)
    elif max(value.nbytes for value in variables.values()) > _MAX_MAT_BYTES:
        raise InputError("a .mat file holds no array over 2 GiB; export to .npz")
    else:
        from scipy.io import savemat

        savemat(content, variables, oned_as="column")
    write_bytes(out, content.getvalue())


def _variables(root: Path) -> dict[str, Any]:
    recording = load_recording(root)
    iq_bytes = sum(
        8 * len(ue.frames) * ue.header.antennas.chains * ue.scenario.phy.beacon_samples
        for ue in recording.ues
        if ue.has_iq.any()
    )
    if iq_bytes > MAX_IQ_BYTES:
        _log.warning("the IQ is over %d MiB, so it stays in the SigMF files", MAX_IQ_BYTES >> 20)
    variables: dict[str, Any] = {"version": VERSION, "problems": json.dumps(recording.problems)}
    for number, bs in enumerate(recording.base_stations, 1):
        variables |= {f"bs{number}_{key}": value for key, value in _of_daemon(bs).items()}
    for number, ue in enumerate(recording.ues, 1):
        own = _of_daemon(ue) | _of_ue(ue, with_iq=iq_bytes <= MAX_IQ_BYTES)
        variables |= {f"ue{number}_{key}": value for key, value in own.items()}
    return {name: np.asarray(value) for name, value in variables.items()}


def _of_daemon(daemon: DaemonRecording) -> dict[str, Any]:
    packets = [(slot, slot.packet) for slot in daemon.captures if slot.packet]
    return {
        "id": daemon.name,
        "scenario": json.dumps(daemon.header.scenario),
        "events": msgspec.json.encode(daemon.events).decode(),
        "spacing": daemon.header.antennas.spacing,
        "frames": daemon.frames,
        "times_s": daemon.times_s,
        "bs_weights": daemon.bs_weights,
        "packet_frames": np.array([slot.frame for slot, _ in packets], dtype=np.int64),
        "packet_times_s": np.array([slot.time_s for slot, _ in packets], dtype=float),
        "packet_snr_db": [packet.snr_db for _, packet in packets],
        "packet_evm": [packet.evm for _, packet in packets],
    }


def _of_ue(ue: UeRecording, with_iq: bool) -> dict[str, Any]:
    own = {name: getattr(ue, name) for name in _UE_ARRAYS}
    own["pilot_frames"] = np.array([pilot.frame for pilot in ue.pilots], dtype=np.int64)
    own["pilot_times_s"] = np.array([pilot.time_s for pilot in ue.pilots], dtype=float)
    own["pilot_angles_deg"] = np.reshape([(*p.departure, *p.arrival) for p in ue.pilots], (-1, 4))
    own["pilot_snr_db"] = [pilot.snr_db for pilot in ue.pilots]
    # One row for each pair of the bursts that were read. Those of one burst share a frame.
    read = [(burst, burst.symbols) for burst in ue.bursts if burst.symbols]
    if read:
        counts = [burst.pairs for burst, _ in read]
        own["burst_symbols"] = np.concatenate([symbols.array for _, symbols in read])
        for key in ("bs_weights", "ue_weights"):
            own[f"burst_{key}"] = np.concatenate([getattr(each, key).array for each, _ in read])
        own["burst_frames"] = np.repeat([burst.frame for burst, _ in read], counts)
        own["burst_noise_power"] = np.repeat([burst.noise_power or 0 for burst, _ in read], counts)
    own["outcome"] = json.dumps(ue.outcome)
    if ue.truth and ue.truth.aoa_deg is not None and ue.truth.aod_deg is not None:
        own |= {f"true_{key}": getattr(ue.truth, key) for key in PAIR_DETAILS}
    if with_iq and ue.has_iq.any():
        shape = (len(ue.frames), ue.header.antennas.chains, ue.scenario.phy.beacon_samples)
        own["iq"] = np.zeros(shape, np.complex64)
        for slot in np.flatnonzero(ue.has_iq).tolist():
            own["iq"][slot] = ue.iq(slot)
    return own
