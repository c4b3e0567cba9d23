"""The `soapy` backend: a SoapySDR device with a plain antenna or any array."""

from bahw.antenna.uniform import LinearArray
from bahw.beams.beamformer import Beamformer
from bahw.config.mixer import Mixer
from bahw.config.profile import load_profile
from bahw.config.scenario import BS, Scenario
from bahw.config.soapy import SoapyRadioSettings
from bahw.errors import InputError
from bahw.radio.adi.front_end import BoardFrontEnd, check_size
from bahw.radio.adi.host import Hosts
from bahw.radio.composed import ComposedRadio
from bahw.radio.controls.choice import controlled_array
from bahw.radio.front_end import FrontEnd, PlainAntenna
from bahw.radio.plan import RadioPlan, blaming, convert, oversampling, require_within
from bahw.radio.soapy.sdr import SoapySdr


class SoapyRadio(ComposedRadio):
    sdr: SoapySdr
    settings: SoapyRadioSettings

    def __init__(self, scenario: Scenario, name: str, *, calibrated: bool = True) -> None:
        node, section = scenario.node(name), BS if name == BS else "ue"
        if not isinstance(settings := node.radio, SoapyRadioSettings):
            raise InputError(
                f"{name} names no SoapySDR device; set {section}.radio.backend to soapy and "
                f"{section}.radio.device to one such as driver=uhd,addr=192.168.40.2"
            )
        array, hosts = settings.array, Hosts(settings.timeout_s)
        front_end: FrontEnd
        with blaming(name):
            if array and array.adar1000:
                profile = load_profile(array.adar1000.profile)
                check_size(node, section, profile)
                remedy = "move it into the board's band"
                require_within("carrier_hz", scenario.carrier_hz, profile.band_hz, remedy)
                plan = _plan(scenario, settings, section, profile.mixers)
                sdr = SoapySdr(name, settings, plan, profile.adcs, profile.dacs, hosts)
                place = array.adar1000.uri, f"{section}.radio.array.adar1000.uri"
                front_end = BoardFrontEnd(profile, scenario.carrier_hz, plan.lo_hz, hosts, *place)
            else:
                plan = _plan(scenario, settings, section, array.mixers if array else ())
                adcs, dacs = (
                    [settings.channel] if array is None or direction in array.directions else []
                    for direction in ("receive", "transmit")
                )
                sdr = SoapySdr(name, settings, plan, adcs, dacs, hosts)
                front_end = (
                    controlled_array(scenario, name, array, settings.timeout_s, port=sdr)
                    if array
                    else _plain_antenna(node.elements, section)
                )
            super().__init__(scenario, name, plan, sdr, front_end, calibrated)


def _plan(
    scenario: Scenario, settings: SoapyRadioSettings, section: str, mixers: tuple[Mixer, ...]
) -> RadioPlan:
    if settings.tx_gain_db > settings.max_tx_gain_db:
        raise InputError(
            f"the transmit gain is {settings.tx_gain_db:g} dB, above the cap of "
            f"{settings.max_tx_gain_db:g} dB; lower {section}.radio.tx_gain_db, or raise "
            "max_tx_gain_db if what the SDR feeds can take it"
        )
    rate_hz, fixed_hz = scenario.phy.sample_rate_hz, settings.sample_rate_hz
    factor = 1 if fixed_hz is None else oversampling(rate_hz, (fixed_hz, fixed_hz))
    lo_hz, centre_hz, mirrored = convert(scenario.carrier_hz, mixers)
    return RadioPlan(
        section=section,
        mixers=mixers,
        lo_hz=lo_hz,
        centre_hz=centre_hz,
        mirrored=mirrored,
        sample_rate_hz=rate_hz * factor,
        oversampling=factor,
        rx_gain_db=settings.rx_gain_db,
        tx_gain_db=settings.tx_gain_db,
        longest_buffer=None,
        skip_samples=settings.skip_samples,
        settle_s=settings.settle_s,
    )


def _plain_antenna(elements: int, section: str) -> PlainAntenna:
    if elements != 1:
        raise InputError(
            f"without radio.array it has one antenna, not {elements}; describe the array, or set "
            f"{section}.elements, chains and fingers to 1"
        )
    beamformer = Beamformer(LinearArray(1), power_limit="per-element")
    return PlainAntenna({"receive": beamformer, "transmit": beamformer})
