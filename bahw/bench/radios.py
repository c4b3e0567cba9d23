"""The radios that the doctor and the calibration can look inside."""

from bahw.config.adi import AdiRadioSettings
from bahw.config.scenario import Scenario
from bahw.config.soapy import SoapyRadioSettings
from bahw.radio.adi import AdiRadio
from bahw.radio.composed import ComposedRadio
from bahw.radio.soapy import SoapyRadio


def bench_radio(scenario: Scenario, name: str, *, calibrated: bool = True) -> ComposedRadio | None:
    """The unopened radio, or None if it is emulated or a lab's own."""
    settings = scenario.node(name).radio
    if isinstance(settings, AdiRadioSettings):
        return AdiRadio(scenario, name, calibrated=calibrated)
    if isinstance(settings, SoapyRadioSettings):
        return SoapyRadio(scenario, name, calibrated=calibrated)
    return None
