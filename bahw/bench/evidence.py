"""Gathering a report while the doctor works."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np

from bahw.arrays import Complex
from bahw.bench.findings import Finding
from bahw.bench.report import VERSION, BenchReport, RadioReport, save_report
from bahw.bench.timing import Timing
from bahw.config.adi import AdiRadioSettings
from bahw.config.scenario import Scenario
from bahw.config.soapy import ADDRESS_KEYS, SoapyRadioSettings, device_arguments
from bahw.errors import RadioError
from bahw.files.text import PathLike
from bahw.radio.adi import AdiRadio
from bahw.radio.adi.host import Host
from bahw.radio.adi.inventory import Inventory, take_inventory
from bahw.radio.adi.tracing import noting_refusals
from bahw.radio.composed import ComposedRadio

CAPTURE_SAMPLES = 512


class Evidence:
    """What the doctor saw of each radio."""

    def __init__(self) -> None:
        self._radios: dict[str, RadioReport] = {}
        self._private: set[str] = set()

    @contextmanager
    def watching(self, radio: ComposedRadio) -> Iterator[None]:
        """List an ADI radio's hosts as they are now, and note what they refuse during the block."""
        settings, plan = radio.settings, radio.plan
        self._private.update(_private_words(settings))
        gains = {"rx_gain_db": plan.rx_gain_db, "tx_gain_db": plan.tx_gain_db}
        report = self._radios[radio.name] = RadioReport({"backend": settings.backend, **gains})
        if not isinstance(radio, AdiRadio):
            yield
            return
        report.settings["profile"] = radio.plan.profile.model_dump(
            mode="json", exclude_defaults=True
        )
        uris = dict.fromkeys(filter(None, (radio.settings.uri, radio.settings.array_uri)))
        report.hosts = hosts = [_inventory(uri, settings.timeout_s) for uri in uris]
        with noting_refusals([host for host in hosts if host is not None]):
            yield

    def keep_timing(self, name: str, timing: Timing) -> None:
        self._radios[name].timing_s = {step: round(s, 6) for step, s in asdict(timing).items()}

    def keep_capture(self, name: str, of: str, iq: Complex) -> None:
        kept = np.stack([iq.real, iq.imag], axis=-1)[:, :CAPTURE_SAMPLES]
        self._radios[name].captures[of] = kept.astype(float).round(6).tolist()

    def save(self, path: PathLike, scenario: Scenario, findings: Sequence[Finding]) -> None:
        settings = scenario.model_dump(mode="json", include={"carrier_hz", "frame"})
        report = BenchReport(
            VERSION, self._radios, metadata.version("bahw"), settings, list(findings)
        )
        save_report(path, report, self._private)


def _private_words(settings: AdiRadioSettings | SoapyRadioSettings) -> list[str]:
    """The addresses, serial numbers and paths in a radio's settings."""
    array, profiles, words = (
        settings.array,
        [],
        [settings.calibration and str(settings.calibration)],
    )
    if isinstance(settings, AdiRadioSettings):
        profiles.append(settings.profile)
        words += [settings.uri, settings.array_uri]
    else:
        given = device_arguments(settings.device)
        words += [settings.device, *(given.get(key) for key in ADDRESS_KEYS)]
    if array and array.adar1000:
        profiles.append(array.adar1000.profile)
        words.append(array.adar1000.uri)
    if array and array.http:
        words += [urlsplit(request.url).netloc for request in array.http.requests]
        words += [value for value in array.http.values.values() if len(value) > 3]
    return [word for word in words if word] + [p for p in profiles if Path(p).is_absolute()]


def _inventory(uri: str, timeout_s: float) -> Inventory | None:
    try:
        return take_inventory(Host(uri, "its URI", timeout_s))
    except RadioError:  # opening the radio will say why
        return None
