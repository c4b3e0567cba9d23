"""From files and `--set` changes to checked settings, and back to text."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import ValidationError

import firmware_configs
from bahw.config.changes import apply_change
from bahw.config.messages import explain
from bahw.config.node import FINGERS_FOLLOW, NodeSettings
from bahw.config.scenario import Scenario
from bahw.config.settings import Settings
from bahw.errors import InputError
from bahw.files.documents import Document, Key, advice, dotted, format_document, read_document
from bahw.files.text import PathLike

Model = TypeVar("Model", bound=Settings)


def ready_files(kind: Literal["scenarios", "profiles"]) -> dict[str, Path]:
    """The files of that kind that ship with bahw, by name."""
    folder = Path(firmware_configs.__file__).parent / kind
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def ready_scenarios() -> dict[str, Path]:
    return ready_files("scenarios")


def load_scenario(source: PathLike, changes: Iterable[str] = ()) -> Scenario:
    """A ready scenario or a YAML file, with `changes` of the form ``dotted.key=value``.

    >>> load_scenario("bench", ["carrier_hz=39 GHz"]).carrier_hz
    39000000000.0
    """
    return _scenario(read_document(_locate(source)), changes)


def change_scenario(scenario: Scenario, changes: Iterable[str]) -> Scenario:
    """A checked copy of `scenario` with `changes` of the form ``dotted.key=value``."""
    values = scenario.model_dump(mode="json", exclude_unset=True)
    return _scenario(Document("the scenario", values, {}), changes)


def dump_scenario(scenario: Scenario) -> str:
    """Every setting, as YAML that loads to an equal scenario from any folder."""
    return format_document(scenario.model_dump(mode="json"))


def load_settings(model: type[Model], path: PathLike) -> Model:
    """Any other YAML file of settings, such as a board profile."""
    document = read_document(path)
    _check_version(model, document)
    with _explaining(document):
        return model.model_validate(document.values)


def _locate(source: PathLike) -> PathLike:
    ready = ready_scenarios()
    if not isinstance(source, str):
        return source
    if source in ready:
        return ready[source]
    if len(source) < 100 and not set(source) & set("./\\") and not Path(source).is_file():
        remedy = advice(source, ready, "the ready ones")
        raise InputError(f"{source!r} is neither a file nor a ready scenario; {remedy}")
    return source


def _scenario(document: Document, changes: Iterable[str]) -> Scenario:
    for change in changes:
        apply_change(document, change, _defaults())
    _check_version(Scenario, document)
    with _explaining(document):
        shared = Scenario.model_validate(document.values | {"ues": {}})
    if not (ues := _section(document.values.get("ues"), document, ("ues",))):
        return _with_fingers(shared)
    settled = {ue_id: _settle(shared, ue_id, given, document) for ue_id, given in ues.items()}
    with _explaining(document):
        return _with_fingers(Scenario.model_validate(document.values | {"ues": settled}))


def _with_fingers(scenario: Scenario) -> Scenario:
    """Where `fingers` is left out, settle it by each array, so that a stored copy states it."""

    def usual(node: NodeSettings) -> int:
        try:
            return node.usual_fingers(scenario.carrier_hz)
        except InputError:  # whatever opens the radio says so
            return node.fingers

    for node in (scenario.bs, scenario.ue):
        if "fingers" not in node.model_fields_set and (fingers := usual(node)) != node.fingers:
            vars(node)["fingers"] = fingers  # it stays unset, and so follows later changes
    for ue_id, changes in scenario.ues.items():
        is_given = "fingers" in changes or "fingers" in scenario.ue.model_fields_set
        if not is_given and changes.keys() & FINGERS_FOLLOW:
            own = scenario.ue_settings(ue_id)
            if len({fingers := usual(own), own.fingers, scenario.ue.fingers}) > 1:
                changes["fingers"] = fingers
    return scenario


def _settle(shared: Scenario, ue_id: str, given: Any, document: Document) -> dict[str, Any]:
    """One UE's changes, checked, with units converted and paths made absolute."""
    key = ("ues", ue_id)
    given = _section(given, document, key)
    if "channel" in given:
        given = given | {"channel": _section(given["channel"], document, (*key, "channel"))}
    draft = shared.model_copy(update={"ues": {ue_id: given}})
    with _explaining(document, key):
        checked = draft.ue_settings(ue_id).model_dump(mode="json")
    with _explaining(document, (*key, "channel")):
        checked["channel"] = draft.channel_settings(ue_id).model_dump(mode="json")
    return dict(_as_checked(given, checked))


def _as_checked(given: Any, checked: Any) -> Any:
    """The keys of `given` with the values that they have in `checked`."""
    if isinstance(given, dict) and isinstance(checked, dict):
        return {name: _as_checked(value, checked.get(name, value)) for name, value in given.items()}
    return checked


def _section(given: Any, document: Document, key: Key) -> dict[str, Any]:
    if given is None or isinstance(given, dict):
        return given or {}
    raise document.error(
        key, f"{dotted(key)} must be a section, as in ues: {{ue2: {{channel: {{snr_db: -20}}}}}}"
    )


def _check_version(model: type[Settings], document: Document) -> None:
    field = model.model_fields.get("version")
    if field and isinstance(field.default, int):
        document.check_version(field.default)


@contextmanager
def _explaining(document: Document, section: Key = ()) -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        raise explain(error, document, section) from None


@cache
def _defaults() -> dict[str, Any]:
    return Scenario().model_dump(mode="json")
