"""What the settings of the `adi` and `soapy` radios have in common."""

from typing import TypeAlias

from bahw.config.adi import AdiRadioSettings
from bahw.config.soapy import SoapyRadioSettings

ComposedRadioSettings: TypeAlias = AdiRadioSettings | SoapyRadioSettings


def adi_profile(radio: ComposedRadioSettings) -> str | None:
    """The profile of its ADI board, whether that is the SDR or only the array."""
    if isinstance(radio, AdiRadioSettings):
        return radio.profile
    return radio.array.adar1000.profile if radio.array and radio.array.adar1000 else None


def iio_uris(radio: ComposedRadioSettings) -> list[str]:
    """Each host that it reaches through libiio, the SDR's first."""
    if isinstance(radio, AdiRadioSettings):
        return list(dict.fromkeys(uri for uri in (radio.uri, radio.array_uri) if uri))
    return [radio.array.adar1000.uri] if radio.array and radio.array.adar1000 else []
