"""The PLLs that make the mixers' local oscillators."""

from sim_backend.boards.chassis import Chassis
from sim_backend.boards.iiod import values
from sim_backend.boards.iiod.tree import Device, IioChannel
from sim_backend.boards.iiod.values import Setting

REFERENCE_PPM = 2.0
_RAMP_MODES = (
    "disabled",
    "continuous_sawtooth",
    "continuous_triangular",
    "single_sawtooth_burst",
    "single_ramp_burst",
)


class Output:
    """One output, which the driver lets a client set within `range_hz`."""

    def __init__(self, chassis: Chassis, frequency_hz: int, range_hz: tuple[int, int]) -> None:
        limits = values.Limits(chassis.settings.range_checks)
        self._frequency_hz = Setting(frequency_hz, limits.integers(*range_hz), chassis.changed)
        self._down = Setting(0, values.flag, chassis.changed)
        self.attributes = {
            "frequency": self._frequency_hz.attribute,
            "powerdown": self._down.attribute,
        }

    @property
    def frequency_hz(self) -> float:
        """The nominal frequency, or 0 when powered down."""
        return 0 if self._down.value else self._frequency_hz.value


def adf4159(chassis: Chassis) -> tuple[Device, Output]:
    """The Phaser's PLL, which sees a quarter of the LO. It takes ramp settings and never ramps."""
    output = Output(chassis, 3_000_000_000, (500_000_000, 13_000_000_000))
    attributes = output.attributes | {
        "ramp_mode": Setting("disabled", values.one_of(*_RAMP_MODES)).attribute,
        "ramp_mode_available": values.constant(" ".join(_RAMP_MODES)),
        **values.inert(
            "frequency_deviation_range frequency_deviation_step frequency_deviation_time"
        ),
    }
    debug = values.inert_registers() | values.inert(
        "adi,clk-div-mode adi,clk1-div adi,clk2-timer-div adi,muxout-select adi,phase "
        "adi,delay-clk-sel-pfd-x-clk1-enable adi,delay-start-enable adi,delay-start-word "
        "adi,ramp-enable adi,ramp-delay-enable adi,single-full-triangle-enable "
        "adi,txdata-trigger-enable adi,txdata-trigger-delay-enable"
    )
    return Device("adf4159", [IioChannel("altvoltage0", True, attributes)], debug=debug), output


def adf4371(chassis: Chassis) -> tuple[Device, Output]:
    """The XUD1A's PLL. Only its 8 to 16 GHz output is wired to the mixers."""
    output = Output(chassis, 8_000_000_000, (8_000_000_000, 16_000_000_000))
    unwired = "frequency powerdown"
    channels = [
        IioChannel(f"altvoltage{n}", True, output.attributes if n == 2 else values.inert(unwired))
        for n in range(4)
    ]
    return Device("adf4371-0", channels, debug=values.inert_registers()), output
