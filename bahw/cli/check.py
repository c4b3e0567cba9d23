"""`bahw check`"""

from typing import TYPE_CHECKING

from bahw.cli import options

if TYPE_CHECKING:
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

    from bahw.config.unread import refuse_unread
    from sim_backend.channels.budget import snr_before_db
    from sim_backend.checking import check_scenario

    refuse_unread([loaded])
    check_scenario(loaded, loaded.ue_ids)
    if as_json:
        options.print_json(loaded.model_dump(mode="json"))
        return
    print(f"{scenario} is valid.")
    for name in ("bs", *loaded.ue_ids):
        node = loaded.node(name)
        print(
            f"{name}: {node.radio.backend} radio, {node.elements} elements, {node.chains} chains, "
            f"{node.codebook} codebook with {node.fingers} fingers"
        )
    for ue_id in loaded.ue_ids:
        channel = loaded.channel_settings(ue_id)
        snr = f"SNR {round(snr_before_db(loaded, ue_id), 2):g} dB"
        by_budget = " by its budget" if channel.budget else ""
        print(f"emulated channel of {ue_id}: {_model(channel)}, {snr}{by_budget}")
    print(
        f"frame: {loaded.frame_ns / 1e6:g} ms at {loaded.phy.sample_rate_hz / 1e6:g} MS/s "
        f"and {loaded.carrier_hz / 1e9:g} GHz"
    )


def _model(channel: "ChannelSettings") -> str:
    if channel.model == "paths":
        return f"paths ({len(channel.paths)} listed)"
    if channel.model == "cdl":
        return f"cdl (profile {channel.cdl.profile})"
    return f"{channel.model} ({channel.trace.file})"
