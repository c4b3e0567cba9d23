"""The emulator: channels, impairments, the air, virtual boards and experiments.

The names here are its whole public surface. They load on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sim_backend.air.background import running_air
    from sim_backend.datasets.writing import write_dataset
    from sim_backend.demo.virtual import VirtualPositioner, virtual_radios
    from sim_backend.experiments.ready_plots import plot_results
    from sim_backend.experiments.schemes.beacon import BeaconScheme
    from sim_backend.experiments.simulation import simulate
    from sim_backend.experiments.tables import summarise

__all__ = [
    "BeaconScheme",
    "VirtualPositioner",
    "plot_results",
    "running_air",
    "simulate",
    "summarise",
    "virtual_radios",
    "write_dataset",
]

_HOMES = {
    "VirtualPositioner": "demo.virtual",
    "virtual_radios": "demo.virtual",
    "BeaconScheme": "experiments.schemes.beacon",
    "plot_results": "experiments.ready_plots",
    "running_air": "air.background",
    "simulate": "experiments.simulation",
    "summarise": "experiments.tables",
    "write_dataset": "datasets.writing",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sim_backend' has no attribute {name!r}")
    return getattr(import_module(f"sim_backend.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
