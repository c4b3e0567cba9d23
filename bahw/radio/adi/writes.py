"""The pins, switches and synthesisers that a profile sets through plain IIO attributes."""

import re
from typing import Any

from bahw.config.profile import Profile, Write
from bahw.errors import InputError, RadioError
from bahw.radio.adi.host import Host
from bahw.radio.interface import Direction

# What a profile may not write, as patterns over "device/channel/attribute" by any of their names.
_FORBIDDEN = {
    r"stingray[^/]*/voltage[45]/.*|.*/(5v_ctrl|p(owe|w)r_up_down)/.*": (
        "a Stingray's power pins toggle, and a pulse out of order destroys its amplifiers"
    ),
    r"adar1000[^/]*/.*": "beamformers are set through its adar1000 section, which bounds the bias",
    r"(ad9361|cf-ad9361|axi-ad9081)[^/]*/[^/]*/(hardwaregain|raw|.*scale|.*tone_en)": (
        "gains and tones are set through its transceiver section, which caps the transmit gain"
    ),
}


class ProfileWrites:
    """A profile's writes. All are looked up and vetted before the first is made."""

    def __init__(self, host: Host, profile: Profile, los_hz: tuple[float, ...]) -> None:
        self.host = host
        tuning = [
            Write(
                device=synthesiser.device,
                channels=(synthesiser.channel,),
                values={"frequency": round(lo_hz / synthesiser.divider)},
            )
            for mixer, lo_hz in zip(profile.mixers, los_hz, strict=True)
            if (synthesiser := mixer.synthesiser)
        ]
        with host.doing("looking for the profile's controls"):
            self._on_open = self._look_up((*tuning, *profile.on_open))
            self._on_switch = {
                "transmit": self._look_up(profile.on_transmit),
                "receive": self._look_up(profile.on_receive),
            }

    def configure(self) -> None:
        self._write(self._on_open)

    def switch_to(self, direction: Direction) -> None:
        self._write(self._on_switch[direction])

    def _write(self, writes: list[tuple[str, Any, str]]) -> None:
        for path, attribute, value in writes:
            with self.host.doing(f"setting {path} to {value}"):
                attribute.value = value

    def _look_up(self, writes: tuple[Write, ...]) -> list[tuple[str, Any, str]]:
        found = []
        for write in writes:
            if write.if_present and self.host.find(write.device) is None:
                continue
            device = self.host.device(write.device)
            for name in write.channels or ("",):
                owner = self.host.output(device, name) if name else device
                channel_names = self.host.names(owner) if name else [""]
                for attribute, value in write.values.items():
                    path = "/".join(filter(None, (write.device, name, attribute)))
                    self._vet(path, self.host.names(device), channel_names, attribute)
                    if attribute not in owner.attrs:
                        raise RadioError(f"{self.host.uri} has no {path}; correct the profile")
                    found.append((path, owner.attrs[attribute], str(value)))
        return found

    def _vet(self, path: str, devices: list[str], channels: list[str], attribute: str) -> None:
        aliases = [f"{device}/{channel}/{attribute}" for device in devices for channel in channels]
        for pattern, reason in _FORBIDDEN.items():
            if any(re.fullmatch(pattern, alias, re.IGNORECASE) for alias in aliases):
                raise InputError(f"a profile may not write {path}: {reason}; remove that write")
