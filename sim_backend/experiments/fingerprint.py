"""A name for everything that decides an experiment's results, so that no run mixes versions."""

import hashlib
import pickle
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from bahw.beams.custom import codebook_class, names_a_class, names_a_file
from bahw.errors import InputError
from bahw.files.binary import split_name
from sim_backend.experiments.source_digests import code_digest, own_source_digest
from sim_backend.experiments.trials import Trials


def fingerprint(experiment: Trials) -> str:
    """It covers the settings, the files that they name, all of bahw's source and a lab's code."""
    scenario, scheme = experiment.scenario, experiment.scheme
    ue = scenario.ue_settings(experiment.ue_id)
    settings = [
        each.model_dump() for each in (scenario, ue, scenario.channel_settings(experiment.ue_id))
    ]
    digest = hashlib.sha256(repr((own_source_digest(), experiment.plan, settings)).encode())
    data, channel_code = experiment.channel_parts()
    digest.update(data)
    code: list[object] = [scheme, *scheme.sources(experiment.trial(0)), *channel_code]
    for value in _leaves([*settings, *vars(scheme).values()]):
        if isinstance(value, Path) or names_a_file(value):
            digest.update(_file_digest(split_name(value)[0]))
    for source in (scenario.bs.codebook, ue.codebook, *vars(scheme).values()):
        if isinstance(source, str) and names_a_class(source):
            with suppress(InputError):  # an estimator, which is among the sources
                code.append(codebook_class(source))
    try:
        digest.update(code_digest(code))
    except (pickle.PicklingError, TypeError, RecursionError) as error:
        raise InputError(
            f"the scheme {scheme.name} holds something that cannot be saved ({error}), so a run "
            "of it cannot be resumed; move it into a module, or run without a journal"
        ) from error
    return digest.hexdigest()


def _leaves(setting: object) -> Iterator[Path | str]:
    if isinstance(setting, Path | str):
        yield setting
    elif isinstance(setting, dict | list | tuple):
        for value in setting.values() if isinstance(setting, dict) else setting:
            yield from _leaves(value)


def _file_digest(path: Path) -> bytes:
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").digest()
    return b""
