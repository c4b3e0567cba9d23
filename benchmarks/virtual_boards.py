"""The CPU time that a virtual board and its pyadi-iio client spend together, in one process."""

import time

import adi

from bahw.config.loading import load_scenario
from sim_backend.boards.bench import VirtualBench, on_virtual_boards
from sim_backend.medium.medium import Medium

REPEATS = 100
BASE_PORT = 29400  # clear of a `bahw air` on the default ports


def cpu_ms(action):
    start_s = time.process_time()
    for number in range(REPEATS):
        action(number)
    return 1e3 * (time.process_time() - start_s) / REPEATS


def beam_change(context, side):
    """Gain and phase of every element, then a latch of every chip, through cached handles."""
    chips = [device for device in context.devices if device.name.startswith("adar1000")]
    channels = [c.attrs for chip in chips for c in chip.channels if c.name == side.upper()]
    latches = [chip.attrs[f"{side}_load_spi"] for chip in chips]

    def change(number):
        for attributes in channels:
            attributes["hardwaregain"].value = str(127 - number)
            attributes["phase"].value = str(2.8125 * number)
        for latch in latches:
            latch.value = "1"

    return change


def main():
    ready = [f"{node}.radio.virtual.boot_state=false" for node in ("bs", "ue")]
    scenario = load_scenario("stingray-phaser", [*ready, f"network.base_port={BASE_PORT}"])
    scenario = on_virtual_boards(scenario, ["ue1"])
    start_ns = time.monotonic_ns()
    with VirtualBench(
        scenario, Medium(scenario), ["bs", "ue1"], lambda: time.monotonic_ns() - start_ns
    ):
        stingray = adi.ad9081(scenario.bs.radio.uri)
        pi = adi.adf4159(scenario.ue.radio.array_uri)
        pluto = adi.ad9361(scenario.ue.radio.uri)
        pluto.rx_buffer_size = 4096
        actions = {
            "Stingray beam change, 72 writes": beam_change(stingray.ctx, "rx"),
            "Phaser beam change, 18 writes": beam_change(pi.ctx, "rx"),
            "Phaser `rx()`, 2 x 4096 samples of noise": lambda _: pluto.rx(),
        }
        print("| Action | CPU time |\n|---|---|")
        for name, action in actions.items():
            print(f"| {name} | {cpu_ms(action):.1f} ms |")
        pluto.rx_destroy_buffer()


if __name__ == "__main__":
    main()
