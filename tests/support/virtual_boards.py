"""Virtual boards, and what a pyadi-iio script does to bring them up."""

import itertools
import time

import numpy as np

from bahw.config.scenario import Scenario
from sim_backend.boards.bench import VirtualBench, on_virtual_boards
from sim_backend.medium.medium import Medium
from tests.support.fixtures import skip_or_fail
from tests.support.processes import free_base_port

CARRIER_HZ = 10_250_000_000
IF_HZ = 2_200_000_000
RATE_HZ = 12_500_000
SAMPLES = 4096
TONE_HZ = 256 * RATE_HZ // SAMPLES

# The flaws that would blur a measurement of something else.
TIDY = {
    "element_errors": False,
    "crystal_error": False,
    "dc_spur": False,
    "stale_buffers": False,
    "write_latency_s": 0,
}


def pyadi():
    try:
        import adi
    except (OSError, AttributeError, TypeError):
        skip_or_fail("libiio is missing; install libiio0")
    return adi


def board_scenario(bs, ue, carrier_hz=CARRIER_HZ, seed=1, **channel):
    """`bs` and `ue` are each the `virtual` settings of a board, with its `elements` if need be."""

    def node(virtual):
        virtual = dict(virtual)
        radio = {"backend": "adi", "profile": "pluto", "uri": "ip:127.0.0.1:1", "virtual": virtual}
        if virtual["board"] == "phaser":
            radio["array_uri"] = "ip:127.0.0.1:2"
        return {"elements": virtual.pop("elements", 8), "chains": 1, "fingers": 1, "radio": radio}

    settings = {
        "seed": seed,
        "carrier_hz": carrier_hz,
        "frame": {"subcarriers": 128, "subcarrier_spacing_hz": RATE_HZ / 128, "dwell_s": 0.05},
        "bs": node(bs),
        "ue": node(ue),
        "channel": {"snr_db": 10, "fading": "none", "paths": [{"aod_deg": 0, "aoa_deg": 0}]}
        | channel,
        "network": {"base_port": free_base_port()},
    }
    return on_virtual_boards(Scenario.model_validate(settings), ["ue1"])


def seeded_bench(scenario, now_ns=None):
    """A BS's board and a UE's. Their own clock gains 1 ms at each look, which fixes the noise."""
    now_ns = now_ns or itertools.count(0, 10**6).__next__
    return VirtualBench(scenario, Medium(scenario), ["bs", "ue1"], now_ns)


def wait_until(condition, timeout_s=120):
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)


class Rig:
    """A running `seeded_bench`."""

    def __init__(self, stack, scenario):
        self.scenario = scenario
        self.boards = stack.enter_context(seeded_bench(scenario)).boards

    def uri(self, name):
        return self.scenario.node(name).radio.uri

    def array_uri(self, name):
        return self.scenario.node(name).radio.array_uri or self.uri(name)


def tuned(sdr, lo_hz=IF_HZ, rate_hz=RATE_HZ):
    """An AD936x at the reference gains."""
    sdr.sample_rate = rate_hz
    sdr.rx_lo = sdr.tx_lo = lo_hz
    sdr.rx_buffer_size = SAMPLES
    sdr.tx_cyclic_buffer = True
    for chain in sdr.rx_enabled_channels:
        setattr(sdr, f"gain_control_mode_chan{chain}", "manual")
        setattr(sdr, f"rx_hardwaregain_chan{chain}", 30)
    return sdr


def tone(frequency_hz=TONE_HZ, rate_hz=RATE_HZ, samples=SAMPLES):
    """DAC words at the nominal power."""
    return 2**13 * np.exp(2j * np.pi * frequency_hz / rate_hz * np.arange(samples))


def peak(iq, rate_hz=RATE_HZ):
    """The strongest tone's frequency and its amplitude in LSB."""
    window = np.hanning(len(iq))
    spectrum = np.abs(np.fft.fft(iq * window, 16 * len(iq))) / window.sum()
    return np.fft.fftfreq(len(spectrum), 1 / rate_hz)[spectrum.argmax()], spectrum.max()


def level_db(iq):
    return 20 * np.log10(peak(iq)[1])


def is_noise(iq):
    """Whether no tone stands out."""
    return peak(iq)[1] < 6 * np.std(iq) / np.sqrt(len(iq))


def write(context, device, channel, attribute, value):
    context.find_device(device).find_channel(channel, True).attrs[attribute].value = str(value)


def open_channels(chips, mode):
    for chip in chips:
        chip.mode = mode
        for channel in chip.channels:
            setattr(channel, f"{mode}_enable", True)


class PhaserClient:
    """A Phaser without the CN0566 class, which sleeps and shares its pins between instances."""

    def __init__(self, rig, name="ue1", configure=True):
        adi = pyadi()
        self.sdr = tuned(adi.ad9361(rig.uri(name)))
        self.array = adi.adar1000_array(
            rig.array_uri(name),
            ["BEAM0", "BEAM1"],
            [[1], [2]],
            [[1, 2, 3, 4, 5, 6, 7, 8]],
            {1: [7, 8, 5, 6], 2: [3, 4, 1, 2]},
        )
        self.set_lo(CARRIER_HZ + IF_HZ)
        if configure:
            self.set_pin("VCTRL_1", 1)
            self.set_pin("VCTRL_2", 1)
            self.array.initialize_devices()
            open_channels(self.array.devices.values(), "rx")

    def set_lo(self, lo_hz):
        write(self.array.ctx, "adf4159", "altvoltage0", "frequency", int(lo_hz) // 4)

    def set_pin(self, label, level):
        for pin in self.array.ctx.find_device("one-bit-adc-dac").channels:
            if pin.attrs["label"].value == label:
                pin.attrs["raw"].value = str(level)

    def set_phases(self, phases_deg):
        for element, phase_deg in zip(self.array.elements.values(), phases_deg, strict=True):
            element.rx_phase = f"{phase_deg % 360:.4f}"

    def only(self, number):
        """Power down all elements but one, and return it."""
        for element in self.array.elements.values():
            element.rx_enable = element.array_element_number == number
        return self.array.elements[number]

    def total_db(self):
        return level_db(sum(self.sdr.rx()))


class StingrayClient:
    def __init__(self, rig, name):
        adi = pyadi()
        first_pair = ([2, 6, 5, 1], [4, 8, 7, 3])
        self.array = adi.adar1000_array(
            rig.uri(name),
            [f"csb{board}_chip{chip}" for board in (1, 2) for chip in (1, 2, 3, 4)],
            [[1, 3, 5, 7], [2, 4, 6, 8]],
            [list(range(row, 33, 4)) for row in (1, 2, 3, 4)],
            {n + 1: [8 * (n // 2) + e for e in first_pair[n % 2]] for n in range(8)},
        )
        self.array.frequency = CARRIER_HZ
        self.converter = adi.ad9081(rig.uri(name))
        self.converter.tx_cyclic_buffer = True
        self.converter.rx_buffer_size = 5 * SAMPLES
        self.tdd = adi.tddn(rig.uri(name))
        self.outputs = self.tdd.channel[-6:]  # the list is shared by all instances

    def bring_up(self, mode):
        self.converter.rx_main_nco_frequencies = [500_000_000] * 4
        self.converter.tx_main_nco_frequencies = [4_500_000_000] * 4
        write(self.array.ctx, "adf4371-0", "altvoltage2", "frequency", CARRIER_HZ + 4_500_000_000)
        for pin, level in enumerate([1, *[int(mode == "tx")] * 4, 1]):
            self.set_xud(pin, level)
        open_channels(self.array.devices.values(), mode)
        for chip in self.array.devices.values():
            chip.lna_bias_out_enable = False
            for channel in chip.channels:
                channel.pa_bias_on = -1.1
                setattr(channel, f"{mode}_attenuator", False)
        getattr(self.array, f"latch_{mode}_settings")()
        return self

    def set_xud(self, pin, level):
        write(self.array.ctx, "xud_control", f"voltage{pin}", "raw", level)

    def set_tdd(self, high):
        self.tdd.enable = False
        for number, output in enumerate(self.outputs):
            output.polarity = number in high
        self.tdd.enable = True
