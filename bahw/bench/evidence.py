"""Gathering a report while the doctor works."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from importlib import metadata
from pathlib import Path

import numpy as np

from bahw.arrays import Complex
from bahw.bench.findings import Finding
from bahw.bench.report import VERSION, BenchReport, RadioReport, save_report
from bahw.bench.timing import Timing
from bahw.config.scenario import Scenario
from bahw.errors import RadioError
from bahw.files.text import PathLike
from bahw.radio.adi import AdiRadio
from bahw.radio.adi.host import Host
from bahw.radio.adi.inventory import Inventory, take_inventory
from bahw.radio.adi.tracing import noting_refusals

CAPTURE_SAMPLES = 512


class Evidence:
    """What the doctor saw of each radio."""

    def __init__(self) -> None:
        self._radios: dict[str, RadioReport] = {}
        self._private: set[str] = set()

    @contextmanager
    def watching(self, radio: AdiRadio) -> Iterator[None]:
        """List the radio's hosts as they are now, and note what they refuse during the block."""
        settings = radio.plan.settings
        uris = list(dict.fromkeys(filter(None, (settings.uri, settings.array_uri))))
        self._private.update(uris, (str(settings.calibration),) if settings.calibration else ())
        if Path(settings.profile).is_absolute():
            self._private.add(settings.profile)
        hosts = [_inventory(uri, settings.timeout_s) for uri in uris]
        self._radios[radio.name] = RadioReport(
            {
                "profile": radio.plan.profile.model_dump(mode="json", exclude_defaults=True),
                "rx_gain_db": radio.plan.rx_gain_db,
                "tx_gain_db": radio.plan.tx_gain_db,
            },
            hosts,
        )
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


def _inventory(uri: str, timeout_s: float) -> Inventory | None:
    try:
        return take_inventory(Host(uri, "its URI", timeout_s))
    except RadioError:  # opening the radio will say why
        return None
