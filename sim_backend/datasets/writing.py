"""`sim_backend.write_dataset`: samples in shards that numpy reads."""

import io
import json
import logging
import time
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import as_completed
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bahw.antenna.directions import to_angles
from bahw.beams.custom import CodebookSource
from bahw.config.arguments import changed_scenario
from bahw.config.scenario import Scenario
from bahw.config.unread import refuse_unread
from bahw.errors import InputError, check_count
from bahw.files.text import PathLike, check_writable, read_text, write_bytes, write_text
from bahw.progress import show_progress
from bahw.seeds import derive_seed
from sim_backend.datasets.samples import Fields, Sampling
from sim_backend.experiments.emulated import EmulatedTrial
from sim_backend.experiments.fingerprint import fingerprint
from sim_backend.experiments.runner import MAX_WORKERS, WORTH_A_POOL_S
from sim_backend.experiments.trials import Experiment
from sim_backend.experiments.workers import LocalWorkers, local_cores
from sim_backend.scoring.pencils import Pencils

VERSION = 1
MANIFEST = "dataset.json"
MAX_SHARDS = 100_000
MAX_SAMPLE_VALUES = 2**24
SHARD_BYTES = 2**24
MOST_IN_SHARD = 500

_log = logging.getLogger(__name__)


def write_dataset(
    scenario: Scenario | PathLike,
    folder: PathLike,
    *,
    trials: int = 1000,
    slots: int = 40,
    symbols: bool = False,
    bs_codebook: CodebookSource | None = None,
    ue_codebook: CodebookSource | None = None,
    changes: Mapping[str, object] | Iterable[str] = (),
    seed: int | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> list[Path]:
    """Write a sample for each trial into `folder`, and return its shards, which are .npz files.

    A sample has the weights and powers of so many `slots`, with `symbols` the complex symbols
    too, and the true paths and the best beams. Both ends keep to their codebooks. The channels
    are never those that `simulate` draws from the same seed. The same call resumes an
    interrupted one. The other arguments are those of `simulate` and `BeaconScheme`.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     (shard,) = write_dataset("bench", folder, trials=5, slots=20)
    ...     with np.load(shard) as arrays:
    ...         arrays["powers"].shape, arrays["best_bs_beam"].shape
    ((5, 20, 1, 1, 3), (5,))
    """
    check_count("trials", trials, 1, MAX_SHARDS * MOST_IN_SHARD)
    check_count("workers", 1 if workers is None else workers, 1, MAX_WORKERS)
    given = changed_scenario(scenario, changes, seed)
    refuse_unread([given])
    apart = given.model_copy(update={"seed": derive_seed(given.seed, "data set")})
    sampling = Sampling(bs_codebook, ue_codebook, bool(symbols))
    experiment = Experiment(apart, [slots], sampling)
    for caveat in experiment.caveats:
        _log.warning(caveat)
    shards = _plan_shards(experiment, sampling, Path(folder), int(trials))
    manifest = {
        "version": VERSION,
        "trials": int(trials),
        "slots": experiment.slots[0],
        "shards": [path.name for path in shards],
        "fingerprint": fingerprint(experiment),
        "scenario": given.model_dump(mode="json"),
    }
    _claim(Path(folder), manifest)
    _save(Path(folder) / "beams.npz", _beam_directions(experiment))
    waiting = {path: numbers for path, numbers in shards.items() if not _is_whole(path)}
    done = trials - sum(map(len, waiting.values()))
    with show_progress("data set", done, trials, progress) as advance:
        for count in _write_shards(experiment, sampling, waiting, workers):
            advance(count)
    write_text(Path(folder) / MANIFEST, json.dumps({"complete": True} | manifest, indent=1))
    return list(shards)


def _plan_shards(
    experiment: Experiment, sampling: Sampling, folder: Path, trials: int
) -> dict[Path, range]:
    link, (slots,) = experiment.link(0), experiment.slots
    if slots > (most := MAX_SAMPLE_VALUES // EmulatedTrial(link).values_per_slot):
        raise InputError(f"with these arrays and frames, give a sample at most {most} slots")
    (sample,) = sampling.samples([link], slots)
    sample_bytes = sum(values.nbytes for values in sample.values())
    size = min(max(SHARD_BYTES // sample_bytes, 1), MOST_IN_SHARD)
    check_count("trials", trials, 1, MAX_SHARDS * size)
    return {
        folder / f"shard-{first // size:05}.npz": range(first, min(first + size, trials))
        for first in range(0, trials, size)
    }


def _claim(folder: Path, manifest: dict[str, Any]) -> None:
    """Take an empty folder, or one that holds a part of this very data set."""
    path = folder / MANIFEST
    check_writable(path)
    if folder.is_dir() and any(not each.name.startswith(".") for each in folder.iterdir()):
        try:
            found = json.loads(read_text(path))
            same = all(found[key] == manifest[key] for key in ("fingerprint", "trials"))
        except (InputError, ValueError, KeyError, TypeError, RecursionError):
            same = False
        if not same:
            raise InputError(
                f"{folder} holds other files, or a data set of other settings or code; "
                "name a new or empty folder"
            )
    write_text(path, json.dumps({"complete": False} | manifest, indent=1))


def _is_whole(shard: Path) -> bool:
    """By the checksums of its arrays. A copy may have been cut short since it was written."""
    try:
        with zipfile.ZipFile(shard) as arrays:
            whole = arrays.testzip() is None and "trial.npy" in arrays.namelist()
    except FileNotFoundError:
        return False
    except (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error):
        whole = False
    if not whole:
        _log.warning("%s is damaged, and is written again", shard)
    return whole


def _beam_directions(experiment: Experiment) -> Fields:
    """What the numbers in `best_bs_beam` and `best_ue_beam` stand for."""
    fields: Fields = {}
    for end, beamformer in (("bs", experiment.transmitter), ("ue", experiment.receiver)):
        beams = Pencils(beamformer).codebook
        fields[f"{end}_azimuth_deg"], fields[f"{end}_elevation_deg"] = to_angles(beams.sines)
        fields[f"{end}_weights"] = beams.weights
    return fields


def _write_shards(
    experiment: Experiment, sampling: Sampling, waiting: dict[Path, range], workers: int | None
) -> Iterator[int]:
    """Here while little is left, else on local processes. Yields each shard's number of samples."""
    tasks = [partial(_write_shard, experiment, sampling, *shard) for shard in waiting.items()]
    processes, left_s = workers or local_cores(), 0.0
    while tasks and (processes == 1 or (workers is None and left_s <= WORTH_A_POOL_S)):
        start_s = time.monotonic()
        yield tasks.pop(0)()
        left_s = (time.monotonic() - start_s) * len(tasks)
    if tasks:
        with closing(LocalWorkers(processes)) as pool:
            for future in as_completed([pool.submit(task) for task in tasks]):
                yield pool.result(future)


def _write_shard(experiment: Experiment, sampling: Sampling, path: Path, trials: range) -> int:
    samples: list[Fields] = []
    with threadpool_limits(1):
        for first in range(0, len(trials), experiment.trials_at_once):
            links = map(experiment.link, trials[first : first + experiment.trials_at_once])
            samples += sampling.samples(list(links), experiment.slots[0])
    fields = {name: np.array([sample[name] for sample in samples]) for name in samples[0]}
    _save(path, {"trial": np.array(trials), **fields})
    return len(trials)


def _save(path: Path, fields: Mapping[str, Any]) -> None:
    """A file appears whole or not at all."""
    content = io.BytesIO()
    np.savez(content, **fields)
    write_bytes(path, content.getvalue())
