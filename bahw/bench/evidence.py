"""Gathering a report while the doctor works."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from importlib import metadata
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from bahw.arrays import Complex
from bahw.bench.findings import Finding
from bahw.bench.report import VERSION, BenchReport, RadioReport, save_report, without
from bahw.bench.timing import Timing
from bahw.config.composed import ComposedRadioSettings, adi_profile, iio_uris
from bahw.config.profile import load_profile
from bahw.config.scenario import Scenario
from bahw.config.soapy import ADDRESS_KEYS, SoapyRadioSettings, device_arguments
from bahw.errors import RadioError
from bahw.files.text import PathLike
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
        self._own: set[str] = set()  # which an array's errors may repeat, and no board can

    @contextmanager
    def watching(self, radio: ComposedRadio) -> Iterator[None]:
        """List a radio's IIO hosts as they are now, and note what they refuse during the block."""
        settings, plan = radio.settings, radio.plan
        self._private.update(_private_words(settings))
        if (array := settings.array) and array.http:
            self._own.update(_own_words(array.http.values))
        if array and array.plugin:
            self._own.update(_own_words(array.plugin.options))
        gains = {"rx_gain_db": plan.rx_gain_db, "tx_gain_db": plan.tx_gain_db}
        report = self._radios[radio.name] = RadioReport({"backend": settings.backend, **gains})
        if (profile := adi_profile(settings)) is None:
            yield
            return
        report.settings["profile"] = load_profile(profile).model_dump(
            mode="json", exclude_defaults=True
        )
        report.hosts = hosts = [_inventory(uri, settings.timeout_s) for uri in iio_uris(settings)]
        with noting_refusals([host for host in hosts if host is not None]):
            yield

    def keep_timing(self, name: str, timing: Timing) -> None:
        self._radios[name].timing_s = {step: round(s, 6) for step, s in asdict(timing).items()}

    def keep_capture(self, name: str, of: str, iq: Complex) -> None:
        kept = np.stack([iq.real, iq.imag], axis=-1)[:, :CAPTURE_SAMPLES]
        self._radios[name].captures[of] = kept.astype(float).round(6).tolist()

    def save(self, path: PathLike, scenario: Scenario, findings: Sequence[Finding]) -> None:
        settings = scenario.model_dump(mode="json", include={"carrier_hz", "frame"})
        words = self._private | self._own
        findings = [replace(each, message=without(words, each.message)) for each in findings]
        report = BenchReport(VERSION, self._radios, metadata.version("bahw"), settings, findings)
        save_report(path, report, self._private)


def _private_words(settings: ComposedRadioSettings) -> list[str]:
    """The addresses, serial numbers and paths in a radio's settings."""
    words, array = iio_uris(settings), settings.array
    if settings.calibration:
        words.append(str(settings.calibration))
    if (profile := adi_profile(settings)) and Path(profile).is_absolute():
        words.append(profile)
    if isinstance(settings, SoapyRadioSettings):
        given = device_arguments(settings.device)
        words += [settings.device, *(given[key] for key in ADDRESS_KEYS if given.get(key))]
    if array and array.http:
        servers = [urlsplit(request.url) for request in array.http.requests]
        words += [name for each in servers for name in (each.netloc, each.hostname) if name]
    return words


def _own_words(value: Any) -> list[str]:
    """Any of a lab's own values may name a device, unless it is very short."""
    if isinstance(value, dict | list | tuple):
        values = value.values() if isinstance(value, dict) else value
        return [word for each in values for word in _own_words(each)]
    is_word = isinstance(value, str | int) and not isinstance(value, bool)
    return [str(value)] if is_word and len(str(value)) > 3 else []


def _inventory(uri: str, timeout_s: float) -> Inventory | None:
    try:
        return take_inventory(Host(uri, "its URI", timeout_s))
    except RadioError:  # opening the radio will say why
        return None
