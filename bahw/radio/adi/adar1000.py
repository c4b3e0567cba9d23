"""ADAR1000 beamformer chips.

pyadi-iio's helpers are left alone on purpose. `initialize` resets the chip and drops the gate
bias of amplifiers that may be powered, `common_mem_enable` writes the bias enable instead, and
the CN0566 class latches the wrong direction, retunes the LO and shares its pins between boards.
"""

import errno
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from bahw.arrays import Complex, Integers, Mask
from bahw.config.profile import Adar1000, Bias
from bahw.errors import RadioError
from bahw.radio.adi.host import Host
from bahw.radio.adi.library import load_library
from bahw.radio.interface import Direction

_PREFIXES = {"receive": "rx", "transmit": "tx"}
_PROBE_CODE = 100
PHASE_BITS = 7
PHASE_STEP_DEG = 360 / 2**PHASE_BITS
GAIN_CODES = 128


@dataclass(frozen=True)
class Codes:
    """The ADAR1000 settings of each antenna."""

    gain: Integers
    attenuated: Mask
    phase: Integers


class GainLaw:
    """The gain of an ADAR1000 channel at each code. No code switches it off."""

    def __init__(self, db_at_code: dict[int, float], attenuator_db: float) -> None:
        codes = sorted(db_at_code)
        known = [10 ** (db_at_code[code] / 20) for code in codes]
        amplitudes = np.interp(np.arange(GAIN_CODES), codes, known)
        self._amplitudes = np.outer([1, 10 ** (-attenuator_db / 20)], amplitudes)  # [step, code]

    def encode(self, gains: Complex) -> Codes:
        """The nearest codes. The attenuator, known less well, is used only below code 0's gain."""
        wanted = np.abs(gains)
        attenuated = wanted < self._amplitudes[0, 0]
        misses = np.abs(self._amplitudes[attenuated.astype(int)] - wanted[:, None])
        steps = np.round(np.angle(gains, deg=True) / PHASE_STEP_DEG).astype(int)
        phase = np.where(wanted > 0, steps % 2**PHASE_BITS, 0)
        return Codes(misses.argmin(axis=1), attenuated, phase)

    def decode(self, codes: Codes) -> Complex:
        amplitudes = self._amplitudes[codes.attenuated.astype(int), codes.gain]
        return np.asarray(amplitudes * np.exp(1j * np.radians(codes.phase * PHASE_STEP_DEG)))


class Chips:
    """All the chips of one array. Only settings that differ from the last are written."""

    def __init__(self, host: Host, settings: Adar1000) -> None:
        self.host, self._settings = host, settings
        self._laws = {
            "receive": GainLaw(settings.rx_gain_law, settings.attenuator_db),
            "transmit": GainLaw(settings.tx_gain_law, settings.attenuator_db),
        }
        self._written: dict[tuple[int, str], object] = {}  # by antenna and property
        self._unlatched: dict[Direction, set[Any]] = {"receive": set(), "transmit": set()}
        self._gain_in_thousandths = False
        with host.doing("looking for the beamformers"):
            self._chips = [self._attach(label, settings.chips[label]) for label in settings.chips]

    def configure(self, directions: list[Direction]) -> None:
        """Bring the chips up from any state, without a reset, and leave both paths off."""
        with self.host.doing("setting up the beamformers"):
            for chip in self._chips:
                chip.mode = "disabled"
                chip.tr_spi = "rx"
            for chip in self._chips:
                if self._settings.bias is not None:
                    _set_bias(chip, self._settings.bias)
                self._enable(chip, directions)
            self._probe_gain_format()

    def steer(self, direction: Direction, gains: Complex) -> Complex:
        """Apply the nearest codes to `gains` [antenna], and return the gains that they give."""
        law, prefix = self._laws[direction], _PREFIXES[direction]
        codes = law.encode(gains)
        with self.host.doing("changing beam"):
            for channel in (channel for chip in self._chips for channel in chip.channels):
                antenna = channel.array_element_number - 1
                for name, value in (
                    ("attenuator", bool(codes.attenuated[antenna])),
                    ("gain", self._spell_gain(codes.gain[antenna])),
                    # The driver is exact only for whole steps in [0, 360), without an exponent.
                    ("phase", f"{codes.phase[antenna] * PHASE_STEP_DEG:.4f}"),
                ):
                    if self._written.get((antenna, f"{prefix}_{name}")) != value:
                        self._unlatched[direction].add(channel.adar1000_parent)
                        self._write(channel, antenna, f"{prefix}_{name}", value)
            self._latch(direction)
        return law.decode(codes)

    def switch_off(self, direction: Direction) -> None:
        """Disable one path. Leaving the transmit state also pinches off external amplifiers."""
        with self.host.doing("switching between transmit and receive"):
            # pyadi-iio's `mode` does the same, with two reads more and no pause between paths.
            for chip in self._chips:
                setattr(chip, f"_{_PREFIXES[direction]}_enable", False)
                if direction == "transmit":
                    chip.tr_spi = "rx"

    def switch_on(self, direction: Direction) -> None:
        with self.host.doing("switching between transmit and receive"):
            for chip in self._chips:
                if direction == "transmit":
                    chip.tr_spi = "tx"
                setattr(chip, f"_{_PREFIXES[direction]}_enable", True)

    def close(self) -> None:
        """Leave the transmit path off, and its amplifiers pinched off in either state."""
        try:
            self.switch_off("transmit")
            if (bias := self._settings.bias) is not None:
                with self.host.doing("pinching off the amplifiers"):
                    for channel in (channel for chip in self._chips for channel in chip.channels):
                        channel.pa_bias_on = bias.pa_off_v
        finally:
            for chip in self._chips:
                chip.channels.clear()  # they point back at the chip, which holds the connection

    def _attach(self, label: str, antennas: tuple[int, ...]) -> Any:
        # pyadi-iio matches labels only, so it is shown a stand-in and then given the device.
        device = self.host.device(label)
        stand_in = SimpleNamespace(attrs={}, label=label)
        chip = load_library().adi.adar1000(
            uri=self.host.uri,
            context=SimpleNamespace(devices=[stand_in]),
            chip_id=label,
            array_element_map=[list(antennas)],
            channel_element_map=list(antennas),
        )
        chip._ctx, chip._ctrl = self.host.context, device
        return chip

    def _enable(self, chip: Any, directions: list[Direction]) -> None:
        # A chip boots taking its settings from RAM, with every channel powered down.
        chip.sequencer_enable = chip.beam_mem_enable = chip.bias_mem_enable = False
        chip.external_tr_polarity = chip.tr_switch_enable = True
        receives, transmits = "receive" in directions, "transmit" in directions
        currents = self._settings.currents
        chip.rx_lna_bias_current, chip.rx_vga_vm_bias_current = currents.rx_lna, currents.rx
        chip.tx_pa_bias_current, chip.tx_vga_vm_bias_current = currents.tx_driver, currents.tx
        chip.rx_lna_enable = chip.rx_vm_enable = chip.rx_vga_enable = receives
        chip.tx_pa_enable = chip.tx_vm_enable = chip.tx_vga_enable = transmits
        for channel in chip.channels:
            channel.rx_enable, channel.tx_enable = receives, transmits

    def _probe_gain_format(self) -> None:
        """Kernel drivers have taken the code itself, minus a thousandth of it, and decibels."""
        channel = self._chips[0].channels[0]
        for thousandths in (False, True):
            self._gain_in_thousandths = thousandths
            try:
                channel.rx_gain = self._spell_gain(0)
                channel.rx_gain = self._spell_gain(_PROBE_CODE)
            except OSError as error:
                if error.errno == errno.EINVAL:
                    continue
                raise
            if channel.rx_gain in (_PROBE_CODE, -_PROBE_CODE / 1000):
                return
        raise RadioError(
            f"the ADAR1000 driver at {self.host.uri} reads gain code {_PROBE_CODE} back as "
            f"{channel.rx_gain}, so it does not take codes; update the board's Kuiper Linux image"
        )

    def _spell_gain(self, code: int) -> str:
        return f"-{code / 1000:.6f}" if self._gain_in_thousandths else str(code)

    def _write(self, channel: Any, antenna: int, name: str, value: object) -> None:
        self._written.pop((antenna, name), None)  # unknown, should the write be interrupted
        setattr(channel, name, value)
        self._written[antenna, name] = value

    def _latch(self, direction: Direction) -> None:
        for chip in self._chips:
            if chip in self._unlatched[direction]:
                getattr(chip, f"latch_{_PREFIXES[direction]}_settings")()
                self._unlatched[direction].remove(chip)


def _set_bias(chip: Any, bias: Bias) -> None:
    """Every DAC gets a safe value before anything that could connect it to a gate."""
    chip.lna_bias_off, chip.lna_bias_on = bias.lna_off_v, bias.lna_on_v
    for channel in chip.channels:
        channel.pa_bias_off, channel.pa_bias_on = bias.pa_off_v, bias.pa_on_v
    chip.bias_dac_mode = "toggle"
    chip.bias_dac_enable = True
    chip.lna_bias_out_enable = not bias.self_biased_lna
