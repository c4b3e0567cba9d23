"""`bahw check`"""

from typing import TYPE_CHECKING

from bahw.cli import options

if TYPE_CHECKING:
    from bahw.beams.beamformer import Beamformer
    from bahw.beams.table import BeamTable
    from bahw.config.channel import ChannelSettings


def check(
    scenario: options.ScenarioArgument,
    changes: options.SetOption = None,
    seed: options.SeedOption = None,
    base_port: options.BasePortOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Validate a scenario without touching a radio."""
    loaded = options.load(scenario, changes, seed, base_port)

    from bahw.config.scenario import BS
    from bahw.config.unread import refuse_unread
    from bahw.daemons.radio_use import bs_transmitter, ue_receiver
    from bahw.files.text import counted
    from bahw.radio.backends import make_radio
    from sim_backend.channels.budget import snr_before_db
    from sim_backend.checking import check_scenario

    refuse_unread([loaded])
    check_scenario(loaded, loaded.ue_ids)
    if as_json:
        options.print_json(loaded.model_dump(mode="json"))
        return
    print(f"{scenario} is valid.")
    for name in (BS, *loaded.ue_ids):
        node = loaded.node(name)
        print(
            f"{name}: {node.radio.backend} radio, {counted(node.elements, 'element')}, "
            f"{counted(node.chains, 'chain')}, {node.codebook} codebook with "
            f"{counted(node.fingers, 'finger')}"
        )
        beamformer = (bs_transmitter if name == BS else ue_receiver)(make_radio(loaded, name))
        if antennas := _antennas(beamformer):
            print(f"  {antennas}")
    for ue_id in loaded.ue_ids:
        channel = loaded.channel_settings(ue_id)
        snr = f"SNR {round(snr_before_db(loaded, ue_id), 2):g} dB"
        by_budget = " by its budget" if channel.budget else ""
        print(f"emulated channel of {ue_id}: {_model(channel)}, {snr}{by_budget}")
    length = f"{loaded.frame_ns / 1e6:g} ms"
    if (dwell_s := loaded.frame.dwell_s) is not None:
        length = "paced by the radios" if dwell_s == "auto" else f"{1e3 * dwell_s:g} ms a slot"
    print(
        f"frame: {length} at {loaded.phy.sample_rate_hz / 1e6:g} MS/s "
        f"and {loaded.carrier_hz / 1e9:g} GHz"
    )


def _antennas(beamformer: "Beamformer") -> str:
    """What sets an array apart from a plain line with free weights."""
    from bahw.antenna.uniform import LinearArray, PlanarArray

    array, table, facts = beamformer.array, beamformer.table, []
    if isinstance(array, PlanarArray):
        facts.append(f"a panel of {array.columns} columns and {array.rows} rows")
    elif not isinstance(array, LinearArray):
        grid = array.grid(4)
        reach = f"searched from {grid.azimuth_deg.min():z.0f} to {grid.azimuth_deg.max():z.0f} deg"
        if array.steers_elevation:
            low, high = grid.elevation_deg.min(), grid.elevation_deg.max()
            reach += f" in azimuth and {low:z.0f} to {high:z.0f} in elevation"
        facts.append(reach)
    if table is not None:
        facts.append(f"a table of {len(table)} beams{_elevations(table)}")
    return "; ".join(facts)


def _elevations(table: "BeamTable") -> str:
    """Worth saying if there are few, since none may point at the horizon."""
    levels = sorted(set(table.elevation_deg.round()))
    if levels == [0] or len(levels) > 4:
        return ""
    return f", at elevations of {', '.join(f'{level:z.0f}' for level in levels)} deg"


def _model(channel: "ChannelSettings") -> str:
    if channel.model == "paths":
        return f"paths ({len(channel.paths)} listed)"
    if channel.model == "cdl":
        return f"cdl (profile {channel.cdl.profile})"
    return f"{channel.model} ({channel.trace.file})"
