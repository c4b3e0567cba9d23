"""The `soapy` backend: a SoapySDR device with a plain antenna or any array."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bahw.antenna.uniform import LinearArray
from bahw.arrays import Complex
from bahw.beams.beamformer import Beamformer
from bahw.config.front_end import GpioSettings
from bahw.config.mixer import Mixer
from bahw.config.profile import load_profile
from bahw.config.scenario import BS, Scenario
from bahw.config.soapy import SoapyRadioSettings
from bahw.errors import InputError
from bahw.radio.adi.front_end import BoardFrontEnd, check_size
from bahw.radio.adi.host import Hosts
from bahw.radio.checks import check_capture, check_samples, check_sweep
from bahw.radio.composed import ComposedRadio
from bahw.radio.controls.array import TableArray
from bahw.radio.controls.choice import controlled_array
from bahw.radio.controls.gpio import pin_writes
from bahw.radio.controls.interface import Beam
from bahw.radio.front_end import FrontEnd, PlainAntenna
from bahw.radio.interface import TimedSweep
from bahw.radio.plan import RadioPlan, blaming, convert, oversampling, require_within
from bahw.radio.soapy.sdr import SoapySdr
from bahw.radio.soapy.sweeping import MOST_WRITES, Sweep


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
            self.capabilities = replace(self.capabilities, timed_sweep=self._sweep_limits())

    def sample_time_ns(self) -> int:
        if self.capabilities.timed_sweep is None:
            return super().sample_time_ns()
        with self._opened():
            return self.sdr.time_ns()

    def transmit_sweep(
        self, weights: Complex, changes: Sequence[int], start_ns: int, iq: Complex
    ) -> Complex | None:
        iq = check_samples(self, iq)
        check_sweep(self, "transmit", weights, changes, iq.shape[1])
        with self._opened():
            self._playing, self._may_radiate = None, True
            self._face("transmit")
            beams, applied = self._table.nearest("transmit", np.asarray(weights))
            sweep = self._sweep(beams, changes, start_ns)
            in_time = self.sdr.transmit_sweep(sweep, iq.conj() if self.plan.mirrored else iq)
            self._table.swept_to("transmit", beams[-1], in_time)
        return applied if in_time else None

    def capture_sweep(
        self, weights: Complex, changes: Sequence[int], start_ns: int, samples: int
    ) -> tuple[Complex, Complex] | None:
        check_capture(self, samples)
        check_sweep(self, "receive", weights, changes, samples)
        with self._opened():
            self.silence()
            self._face("receive")
            beams, applied = self._table.nearest("receive", np.asarray(weights))
            taken = self.sdr.capture_sweep(self._sweep(beams, changes, start_ns), int(samples))
            self._table.swept_to("receive", beams[-1], taken is not None)
        return None if taken is None else (applied, self._as_chains(*taken, int(samples)))

    @property
    def _table(self) -> TableArray:
        assert isinstance(self.front_end, TableArray)
        return self.front_end

    @property
    def _gpio(self) -> GpioSettings:
        assert self.settings.array is not None
        assert self.settings.array.gpio is not None
        return self.settings.array.gpio

    def _sweep(self, beams: list[Beam], changes: Sequence[int], start_ns: int) -> Sweep:
        steps = [pin_writes(self._gpio, beam) for beam in beams]
        return Sweep(self._gpio.bank, steps, changes, int(start_ns))

    def _sweep_limits(self) -> TimedSweep | None:
        if (given := self.settings.timed_sweep) is None:
            return None
        if self.plan.oversampling > 1:
            raise InputError(
                "resampling would smear the changes of a timed sweep; set "
                f"{self.plan.section}.radio.sample_rate_hz or timed_sweep to null"
            )
        writes = len(pin_writes(self._gpio, self._table.rows[0]))
        per_step_s = writes * given.lead_per_write_s
        return TimedSweep(MOST_WRITES // writes, given.settling_s, given.lead_s, per_step_s)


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
