"""Moving samples through an ADI transceiver, whichever part it is."""

import math
from abc import ABC, abstractmethod
from contextlib import ExitStack
from typing import Any

import numpy as np

from bahw.arrays import Complex
from bahw.errors import RadioError
from bahw.radio.adi.host import Host
from bahw.radio.adi.leftovers import restore, stop_tdd_engine
from bahw.radio.adi.plan import AdiPlan
from bahw.radio.plan import ALIGNMENT

_LARGEST_WORD = 2**15 - 1


class AdiTransceiver(ABC):
    """Samples are [subarray, sample] at the board's own rate, with full scale at 1.

    `sdr` is pyadi-iio's object. Several of its members that begin with an underscore are the
    only way to the kernel's buffers.
    """

    adc_bits: int

    def __init__(self, host: Host, plan: AdiPlan) -> None:
        self.host, self.plan = host, plan
        self._muted = plan.leaves_transmitter  # so that it never mutes what is not its own
        with host.doing("looking for the transceiver"):
            self.sdr = self._attach()
            self.sdr.tx_cyclic_buffer = True
            # pyadi-iio garbles the layout if the set of channels ever shrinks, so all stay on.
            self.sdr.tx_enabled_channels = list(range(self.channels))

    @property
    def channels(self) -> int:
        return self.plan.profile.transceiver.channels

    @abstractmethod
    def _attach(self) -> Any:
        """Check the devices, and make pyadi-iio's object on the host's context."""

    @abstractmethod
    def _quieten(self) -> None:
        """Make the part take settings, mute it, and stop the test signals that bypass its gain."""

    @abstractmethod
    def _tune(self) -> None: ...

    @abstractmethod
    def _set_tx_gain(self, gain_db: float | None) -> None:
        """None mutes."""

    @abstractmethod
    def lower_rx_gain(self, step_db: float) -> bool:
        """Turn the receiver down, and say whether it could be."""

    def clear(self) -> None:
        """Stop whatever an earlier program left playing, or holding up the buffers."""
        if self.plan.leaves_transmitter:
            return
        with self.host.doing("silencing the transmitter"):
            self._quieten()
            self._stop_tones()
            stop_tdd_engine(self.host)
            for core in (self.sdr._rxadc, self.sdr._txdac):
                restore(core.attrs, sync_start_enable="disarm")
            self._push(np.zeros((self.channels, 256), dtype=complex))
            self.sdr.tx_destroy_buffer()

    def configure(self) -> None:
        with self.host.doing("tuning the transceiver"):
            self._tune()
            for core in (self.sdr._rxadc, self.sdr._txdac):
                for channel in filter(lambda channel: channel.scan_element, core.channels):
                    restore(channel.attrs, calibscale="1.0", calibphase="0.0", calibbias=0)
            if adcs := self.plan.profile.adcs:
                self.sdr.rx_enabled_channels = sorted(adcs)
                # Each further block would hold samples from before the capture was asked for.
                self.sdr._rxadc.set_kernel_buffers_count(1)

    def transmit(self, iq: Complex) -> None:
        """Repeat `iq`. What exceeds full scale saturates, where pyadi-iio would wrap it round."""
        parts = np.ascontiguousarray(iq, dtype=complex).view(float)
        words = np.zeros((self.channels, iq.shape[1]), dtype=complex)
        words[self.plan.profile.dacs] = np.rint(np.clip(parts, -1, 1) * _LARGEST_WORD).view(complex)
        with self.host.doing("starting to transmit"):
            self.sdr.tx_destroy_buffer()
            self._push(np.tile(words, ALIGNMENT // math.gcd(ALIGNMENT, words.shape[1])))
            if self._muted:
                self._muted = False
                self._set_tx_gain(self.plan.tx_gain_db)

    def silence(self) -> None:
        with self.host.doing("silencing the transmitter"):
            self._mute()
            self.sdr.tx_destroy_buffer()

    def capture(self, samples: int) -> tuple[Complex, bool]:
        """Fresh samples, and whether any of them reached the converter's limit."""
        skip, adcs = self.plan.profile.transceiver.skip_samples, self.plan.profile.adcs
        needed = -(-(skip + samples) // ALIGNMENT) * ALIGNMENT
        with self.host.doing("capturing"):
            # A new buffer costs a connection, so one that is not much too long is kept.
            if not needed <= self.sdr.rx_buffer_size <= 4 * needed:
                self.sdr.rx_destroy_buffer()
                self.sdr.rx_buffer_size = needed
            words = self._read()
        if words.shape[1] < needed:
            raise RadioError(
                f"{self.host.uri} returned {words.shape[1]} samples of {needed}; "
                "check its cable and firmware"
            )
        words = words[[sorted(adcs).index(adc) for adc in adcs], skip : skip + samples]
        full_scale = 2 ** (self.adc_bits - 1)
        peak = max(np.abs(words.real).max(), np.abs(words.imag).max())
        return words / full_scale, bool(peak >= 0.999 * full_scale)

    def close(self) -> None:
        """Mute, and free the buffers while their context is still alive."""
        with ExitStack() as steps:
            steps.callback(self._free_buffers)
            with self.host.doing("silencing the transmitter"):
                self._mute()

    def _stop_tones(self) -> None:
        """The FPGA falls back to its tone generators whenever a buffer closes."""
        self.sdr.dds_scales = [0] * len(self.sdr._txdac.channels)
        self.sdr.disable_dds()

    def _mute(self) -> None:
        if not self._muted:
            self._set_tx_gain(None)
            self._muted = True

    def _push(self, words: Complex) -> None:
        self.sdr.tx(words[0] if self.channels == 1 else list(words))

    def _read(self) -> Complex:
        held = self.sdr._rxbuf
        try:
            return np.atleast_2d(self.sdr.rx())
        except OSError:
            if held is not None:
                held.cancel()  # or closing it waits out another timeout
            raise

    def _free_buffers(self) -> None:
        if self.host.lost:
            for buffer in filter(None, (self.sdr._txbuf, self.sdr._rxbuf)):
                buffer.cancel()
        self.sdr.tx_destroy_buffer()
        self.sdr.rx_destroy_buffer()

    def _require_channels(self, device: str, remedy: str) -> None:
        found = sum(channel.scan_element for channel in self.host.device(device).channels) // 2
        if found < self.channels:
            raise RadioError(
                f"{device} at {self.host.uri} has {found} of the {self.channels} channels that "
                f"the profile needs; {remedy}"
            )
