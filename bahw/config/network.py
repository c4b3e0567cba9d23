"""Where the daemons and the air listen, and who may talk to them."""

from pydantic import Field

from bahw.config.settings import FilePath, Seconds, Settings


class NetworkSettings(Settings):
    bs_host: str = Field("127.0.0.1", min_length=1)
    """The BS listens on this IPv4 address or name, and UEs connect to it."""
    air_host: str = Field("127.0.0.1", min_length=1)
    """The same for the air."""
    base_port: int = Field(28400, ge=1024, le=65000)
    """The first of the ports in use."""
    keys: FilePath | None = None
    """A folder from `bahw keys`."""
    wait_s: Seconds = Field(120.0, gt=0)
    """How long to wait for the BS, the air or a board."""

    @property
    def control_port(self) -> int:
        """The BS answers UEs here."""
        return self.base_port

    @property
    def air_port(self) -> int:
        return self.base_port + 1

    @property
    def telemetry_port(self) -> int:
        """The dashboard listens here, on loopback."""
        return self.base_port + 2

    @property
    def web_port(self) -> int:
        return self.base_port + 3

    @property
    def first_board_port(self) -> int:
        """Virtual boards count up from here."""
        return self.base_port + 4
