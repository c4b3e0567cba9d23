"""What a recording says of its daemon before the first slot."""

import platform
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path

import msgspec

import bahw
from bahw.beams.calibration import load_calibration
from bahw.config.composed import ComposedRadioSettings, adi_profile
from bahw.config.loading import dump_scenario
from bahw.config.profile import load_profile
from bahw.config.scenario import BS
from bahw.daemons.radio_use import bs_transmitter, ue_receiver
from bahw.files.documents import format_document
from bahw.files.text import read_bytes
from bahw.jit import kernel_path
from bahw.radio.interface import Radio
from bahw.recording.entries import HEADER_FILE, VERSION, Header, StoredBeamformer, Values

_PACKAGES = ("numpy", "scipy", "numba", "sigmf", "pyadi-iio")


def describe(radio: Radio, keeps_iq: bool) -> tuple[Header, dict[str, bytes]]:
    """The header, and the files that go beside the journal, by name."""
    scenario, name = radio.scenario, radio.name
    settings = scenario.node(name).radio
    files = {"scenario.yaml": dump_scenario(scenario).encode()}
    rows, responses = 1, None
    if isinstance(settings, ComposedRadioSettings):
        if source := adi_profile(settings):
            profile = load_profile(source)
            rows = profile.antennas // profile.elements
            files["profile.yaml"] = format_document(profile.model_dump(mode="json")).encode()
        if settings.calibration:
            calibration = load_calibration(settings.calibration)
            responses = calibration.transmit if name == BS else calibration.receive
            files["calibration.yaml"] = read_bytes(Path(settings.calibration))
    header = Header(
        version=VERSION,
        name=name,
        started=datetime.now(UTC).isoformat(timespec="seconds"),
        keeps_iq=keeps_iq,
        versions=_versions(),
        seeds={"scenario": scenario.seed, "codebook": scenario.codebook_seed(name)},
        antennas=StoredBeamformer.of(bs_transmitter(radio) if name == BS else ue_receiver(radio)),
        transmit_beamforming=radio.capabilities.transmit_beamforming,
        rows=rows,
        responses=None if responses is None else Values.of(responses),
        scenario=scenario.model_dump(mode="json"),
    )
    files[HEADER_FILE] = msgspec.json.format(msgspec.json.encode(header)) + b"\n"
    return header, files


def _versions() -> dict[str, str]:
    versions = {"bahw": bahw.__version__, "python": platform.python_version()}
    for package in _PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "absent"
    return versions | {"kernels": kernel_path()}
