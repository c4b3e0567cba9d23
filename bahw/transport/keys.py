"""CURVE keys. A folder holds NAME.key for each allowed peer, and this host's NAME.key_secret."""

import os
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import quote, unquote

import zmq
import zmq.auth
from zmq.utils import z85

from bahw.errors import InputError

_KEY_LENGTH = 40


def create_keys(folder: Path, names: Iterable[str]) -> list[str]:
    """Make a key pair for each name that has none, and return those names."""
    missing = [name for name in names if not _path(folder, name, ".key").exists()]
    previous_mask = os.umask(0o077)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in missing:
            zmq.auth.create_certificates(folder, _path(folder, name, "").name)
    except OSError as error:
        raise InputError(
            f"cannot write keys into {folder} ({error.strerror}); choose another folder"
        ) from error
    finally:
        os.umask(previous_mask)
    return missing


def public_key(folder: Path, name: str) -> bytes:
    return _load(_path(folder, name, ".key"))[0]


def key_pair(folder: Path, name: str) -> tuple[bytes, bytes]:
    """The public and the secret key."""
    path = _path(folder, name, ".key_secret")
    public, secret = _load(path)
    if secret is None:
        raise InputError(f"{path} holds no secret key; copy the file that `bahw keys` made")
    return public, secret


class AllowedKeys:
    """The public keys in a folder, in the form that pyzmq's authenticator asks."""

    def __init__(self, folder: Path) -> None:
        self._keys = {unquote(path.stem): _load(path)[0] for path in folder.glob("*.key")}

    def key_of(self, name: str) -> bytes | None:
        return self._keys.get(name)

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self._keys.values()


def _path(folder: Path, name: str, suffix: str) -> Path:
    return folder / (quote(name, safe="") + suffix)


def _load(path: Path) -> tuple[bytes, bytes | None]:
    if not path.is_file():
        raise InputError(f"the key {path} is missing; make it with `bahw keys` and copy it there")
    try:
        public, secret = zmq.auth.load_certificate(path)
        for key in filter(None, (public, secret)):
            if len(key) != _KEY_LENGTH or len(z85.decode(key)) != 32:
                raise ValueError("wrong length")
    except (OSError, ValueError, KeyError, OverflowError) as error:
        raise InputError(f"{path} is not a readable key; make it again with `bahw keys`") from error
    return public, secret
