"""Timed sweeps on a USRP: pin writes stamped with the times of samples.

The device runs a late write at once and says nothing, so only the host's clock can show that a
write was in time.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from bahw.config.soapy import SweepSettings
from bahw.radio.controls.gpio import PinWrite
from bahw.radio.soapy.clock import DeviceClock
from bahw.radio.soapy.device import SoapyDevice

MOST_WRITES = 96
"""In one sweep. About 100 can wait in an X310 or N310, and the stream needs a few."""

AIM = 0.25
"""The pins are meant to change this far into `settling_s`, which leaves room on both sides."""

_FIRST_STEP_AHEAD_NS = 20_000  # the first beam is in force this long before the first sample


@dataclass(frozen=True)
class Sweep:
    """`steps` holds the writes that select each beam, and `changes` the samples that they name."""

    bank: str
    steps: Sequence[Sequence[PinWrite]]
    changes: Sequence[int]
    start_ns: int


def queue_pins(
    device: SoapyDevice, clock: DeviceClock, sweep: Sweep, rate_hz: float, shift_s: float
) -> bool:
    """Stamp each step `shift_s` after its sample, and return whether all writes were in time."""
    offsets_ns = [-_FIRST_STEP_AHEAD_NS, *(1e9 * change / rate_hz for change in sweep.changes)]
    for offset_ns, writes in zip(offsets_ns, sweep.steps, strict=True):
        for write in writes:
            time_ns = sweep.start_ns + round(offset_ns + 1e9 * shift_s) + write.after_ns
            with clock.stamping(time_ns):
                device.call("writeGPIOMasked", sweep.bank, write.levels, write.mask)
            if not clock.is_ahead(time_ns):
                return False
    return True


def shift_s(settings: SweepSettings, transmit: bool) -> float:
    """From a sample's stamp to the write that is meant for it."""
    return AIM * settings.settling_s + (settings.tx_delay_s if transmit else -settings.rx_delay_s)
