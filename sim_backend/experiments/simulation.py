"""`sim_backend.simulate`: Monte Carlo trials from Python."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from pathlib import Path

import pandas as pd

from bahw.config.scenario import Scenario
from bahw.errors import InputError
from bahw.files.text import PathLike
from bahw.schemes.named import OWN_SCHEME, SchemeSource, labelled
from sim_backend.experiments.study import Execution, channel_source, make_points, results_of
from sim_backend.experiments.sweep import SCHEME
from sim_backend.experiments.tables import trial_table


def simulate(
    scenario: Scenario | PathLike,
    *,
    trials: int = 200,
    slots: int | Iterable[int] = (10, 20, 30, 40),
    scheme: SchemeSource | Sequence[SchemeSource] | Mapping[str, SchemeSource] = OWN_SCHEME,
    changes: Mapping[str, object] | Iterable[str] = (),
    sweep: Mapping[str, Iterable[object]] | None = None,
    seed: int | None = None,
    stop_within: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    journal: PathLike | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Run trials, and return a row for each point, scheme, trial and number of slots.

    `scenario` is a ready one's name, a YAML file, what `bahw.load_scenario` returned, or the
    folder of a survey, which is then the channel. `changes` sets dotted keys, and `sweep` gives
    each of some keys several values.

    `scheme` is one scheme, a list of them, or a mapping from labels to them. Each is a name, a
    subclass of `bahw.Estimator`, a `BeaconScheme`, or a function `(sounder, slots)` that calls
    `sounder.measure(bs_weights, ue_weights)` and returns `(aod_deg, aoa_deg)`. Trial k meets the
    same channel under all of them.

    With `stop_within`, the table also tells when each trial first reached `ue.confidence` in so
    many slots, and its loss then. Long jobs use every core, or so many `workers`, or a Dask
    `scheduler`. With a `journal` file, the same call resumes a run that was interrupted.

    >>> import sim_backend
    >>> table = sim_backend.simulate(
    ...     "paper", trials=10, slots=[20, 40], sweep={"channel.snr_db": [-60, -20]}
    ... )
    >>> table[table.slots == 40].groupby("channel.snr_db").within_3db.mean().to_dict()
    {-60: 0.0, -20: 1.0}
    """
    for name, value in (("trials", trials), ("workers", 1 if workers is None else workers)):
        if not isinstance(value, Integral):
            raise InputError(f"{name} is {value!r}; give a whole number")
    schemes = labelled(scheme)
    loaded, kind = channel_source(scenario, changes, seed)
    points = make_points(
        loaded,
        {key: _values(key, values) for key, values in (sweep or {}).items()},
        schemes,
        slots if isinstance(slots, Iterable) else [slots],
        detailed=True,
        stop_within=stop_within,
        kind=kind,
    )
    execution = Execution(workers, scheduler, None if journal is None else Path(journal), progress)
    with results_of(points, int(trials), execution) as results:
        return trial_table(results, next(iter(schemes)))


def _values(key: str, values: Iterable[object]) -> list[object]:
    if key == SCHEME:
        raise InputError("schemes are not swept; give a list of them as scheme=")
    listed = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else []
    if not listed:
        raise InputError(f"the sweep of {key} is {values!r}; give a list of values")
    return listed
