"""What a scenario asks of an ADI board, checked against its profile without touching it."""

from dataclasses import dataclass

from bahw.config.adi import AdiRadioSettings
from bahw.config.profile import Profile, load_profile
from bahw.config.scenario import Scenario
from bahw.errors import InputError
from bahw.radio.plan import RadioPlan, convert, oversampling, require_within


@dataclass(frozen=True)
class AdiPlan(RadioPlan):
    profile: Profile
    leaves_transmitter: bool = False  # to the BS, which is the same board


def make_plan(scenario: Scenario, settings: AdiRadioSettings, section: str) -> AdiPlan:
    profile = load_profile(settings.profile)
    transceiver = profile.transceiver
    outer = settings.array.mixers if settings.array else ()
    what = "the frequency behind the array's mixers" if outer else "carrier_hz"
    remedy = "change radio.array.mixers" if settings.array else "move it into the board's band"
    require_within(what, convert(scenario.carrier_hz, outer)[1], profile.band_hz, remedy)
    lo_hz, centre_hz, mirrored = convert(scenario.carrier_hz, outer + profile.mixers)
    remedy = "change carrier_hz, or the profile's mixers"
    require_within("the transceiver's frequency", centre_hz, transceiver.tuning_hz, remedy)
    factor = oversampling(scenario.phy.sample_rate_hz, transceiver.sample_rate_hz)
    rx_gain_db, tx_gain_db = _gains(settings, section, profile)
    return AdiPlan(
        section=section,
        mixers=outer + profile.mixers,
        lo_hz=lo_hz,
        centre_hz=centre_hz,
        mirrored=mirrored,
        sample_rate_hz=scenario.phy.sample_rate_hz * factor,
        oversampling=factor,
        rx_gain_db=rx_gain_db,
        tx_gain_db=tx_gain_db,
        longest_buffer=transceiver.longest_buffer,
        skip_samples=transceiver.skip_samples,
        settle_s=settings.settle_s,
        profile=profile,
    )


def _gains(settings: AdiRadioSettings, section: str, profile: Profile) -> tuple[float, float]:
    transceiver = profile.transceiver
    rx_gain_db = transceiver.rx_gain_db if settings.rx_gain_db is None else settings.rx_gain_db
    tx_gain_db = transceiver.tx_gain_db if settings.tx_gain_db is None else settings.tx_gain_db
    if tx_gain_db > transceiver.max_tx_gain_db:
        raise InputError(
            f"the transmit gain is {tx_gain_db:g} dB, above the profile's cap of "
            f"{transceiver.max_tx_gain_db:g} dB; lower {section}.radio.tx_gain_db"
        )
    if transceiver.part == "ad9081" and rx_gain_db:
        raise InputError(f"an AD9081 has no receive gain; remove {section}.radio.rx_gain_db")
    return rx_gain_db, tx_gain_db
