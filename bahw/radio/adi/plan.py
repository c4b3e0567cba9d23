"""What a scenario asks of a board, checked against its profile without touching it."""

import math
from dataclasses import dataclass

from bahw.beams.beamformer import Beamformer
from bahw.beams.geometry import SPEED_OF_LIGHT_M_S, LinearArray
from bahw.config.adi import AdiRadioSettings
from bahw.config.profile import Mixer, Profile, load_profile
from bahw.config.scenario import BS, Scenario
from bahw.errors import InputError
from bahw.files.numbers import in_hertz
from bahw.radio.adi.resampling import longest_capture
from bahw.radio.adi.weights import PHASE_BITS
from bahw.radio.interface import Capabilities

MAX_OVERSAMPLING = 500
ALIGNMENT = 4
"""Buffers are a multiple of this many samples, which suits every part's DMA."""


@dataclass(frozen=True)
class Plan:
    """The settings of one radio. `section` is the scenario key that messages name."""

    section: str
    settings: AdiRadioSettings
    profile: Profile
    capabilities: Capabilities
    lo_hz: tuple[float, ...]  # [mixer], from the antennas inward
    centre_hz: float  # where the transceiver tunes
    mirrored: bool
    sample_rate_hz: float  # the transceiver's, which is the scenario's times `oversampling`
    oversampling: int
    rx_gain_db: float
    tx_gain_db: float


def make_plan(scenario: Scenario, name: str) -> Plan:
    settings, section = scenario.node(name).radio, BS if name == BS else "ue"
    if not isinstance(settings, AdiRadioSettings):
        raise InputError(f"{name} has no ADI radio; set {section}.radio.backend to adi")
    profile = load_profile(settings.profile)
    try:
        _check_node(scenario, name, section, profile)
        lo_hz, centre_hz, mirrored = _frequencies(scenario.carrier_hz, profile)
        oversampling = _oversampling(scenario.phy.sample_rate_hz, profile)
        rx_gain_db, tx_gain_db = _gains(settings, section, profile)
        capabilities = _capabilities(scenario.carrier_hz, profile, oversampling)
        _check_captures(scenario, capabilities, oversampling)
    except InputError as error:
        raise InputError(f"{name} (profile {settings.profile}): {error}") from None
    return Plan(
        section=section,
        settings=settings,
        profile=profile,
        capabilities=capabilities,
        lo_hz=lo_hz,
        centre_hz=centre_hz,
        mirrored=mirrored,
        sample_rate_hz=scenario.phy.sample_rate_hz * oversampling,
        oversampling=oversampling,
        rx_gain_db=rx_gain_db,
        tx_gain_db=tx_gain_db,
    )


def _check_node(scenario: Scenario, name: str, section: str, profile: Profile) -> None:
    node = scenario.node(name)
    if (node.elements, node.chains) != (profile.elements, profile.chains):
        raise InputError(
            f"elements is {node.elements} and chains is {node.chains}, which is not this board; "
            f"set {section}.elements to {profile.elements} and {section}.chains to {profile.chains}"
        )
    if scenario.frame.dwell_s is None:
        raise InputError(
            "boards have no timestamps and take milliseconds to change beam; "
            "set frame.dwell_s, for example to 50 ms, and let `bahw doctor` suggest a better one"
        )


def _require(what: str, value_hz: float, allowed_hz: tuple[float, float], remedy: str) -> None:
    if not allowed_hz[0] <= value_hz <= allowed_hz[1]:
        low, high = map(in_hertz, allowed_hz)
        raise InputError(f"{what} is {in_hertz(value_hz)}, outside {low} to {high}; {remedy}")


def _frequencies(carrier_hz: float, profile: Profile) -> tuple[tuple[float, ...], float, bool]:
    """Each mixer's LO, the frequency that the transceiver sees, and whether it is mirrored."""
    _require("carrier_hz", carrier_hz, profile.band_hz, "move it into the board's band")
    remedy = "change carrier_hz, or the profile's mixers"
    centre_hz, mirrored, los_hz = carrier_hz, False, []
    for mixer in profile.mixers:
        lo_hz = _lo_hz(mixer, centre_hz)
        _require("a mixer's LO", lo_hz, mixer.lo_range_hz or (1, 1e13), remedy)
        los_hz.append(lo_hz)
        mirrored ^= lo_hz > centre_hz
        centre_hz = abs(lo_hz - centre_hz)
    _require("the transceiver's frequency", centre_hz, profile.transceiver.tuning_hz, remedy)
    return tuple(los_hz), centre_hz, mirrored


def _lo_hz(mixer: Mixer, rf_hz: float) -> float:
    if mixer.if_hz is None:
        assert mixer.lo_hz is not None
        return mixer.lo_hz
    return rf_hz + mixer.if_hz if mixer.side == "high" else rf_hz - mixer.if_hz


def _oversampling(rate_hz: float, profile: Profile) -> int:
    what = "the sample rate (frame.subcarriers x frame.subcarrier_spacing_hz)"
    lowest_hz, highest_hz = profile.transceiver.sample_rate_hz
    if lowest_hz < highest_hz:
        _require(what, rate_hz, (lowest_hz, highest_hz), "change one of the two")
        return 1
    factor = min(max(round(highest_hz / rate_hz), 1), MAX_OVERSAMPLING)
    if not math.isclose(factor * rate_hz, highest_hz, rel_tol=1e-7):
        raise InputError(
            f"{what} is {in_hertz(rate_hz)}, but the board runs at {in_hertz(highest_hz)}; "
            f"make it a whole fraction of that, such as {in_hertz(highest_hz / factor)}"
        )
    return factor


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


def _check_captures(scenario: Scenario, capabilities: Capabilities, oversampling: int) -> None:
    needed, most = scenario.phy.longest_capture_samples, capabilities.longest_capture
    if capabilities.receive and most is not None and needed > most:
        faster = ", or a sample rate nearer the board's own" if oversampling > 1 else ""
        raise InputError(
            f"a slot needs a capture of {needed} samples, and the board's buffer gives "
            f"{max(most, 0)}; use fewer or shorter symbols{faster}"
        )


def _capabilities(carrier_hz: float, profile: Profile, oversampling: int) -> Capabilities:
    spacing = 0.5
    if profile.spacing_m is not None:
        spacing = profile.spacing_m * carrier_hz / SPEED_OF_LIGHT_M_S
    if not 0.05 <= spacing <= 4:
        raise InputError(
            f"its elements are {spacing:.3g} wavelengths apart, outside 0.05 to 4; "
            "give the profile's spacing_m in metres"
        )
    beamformer = Beamformer(
        LinearArray(profile.elements, spacing),
        chains=profile.chains,
        wiring="subarrays",
        phase_bits=PHASE_BITS if profile.adar1000 else None,
        power_limit="per-element",
    )
    transceiver = profile.transceiver
    usable = transceiver.longest_buffer // ALIGNMENT * ALIGNMENT - transceiver.skip_samples
    return Capabilities(
        transmit=beamformer if profile.dacs else None,
        receive=beamformer if profile.adcs else None,
        longest_capture=longest_capture(usable, oversampling),
    )
