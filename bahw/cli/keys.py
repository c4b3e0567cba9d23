"""`bahw keys`"""

from pathlib import Path
from typing import Annotated

import typer


def keys(
    folder: Annotated[Path, typer.Argument(help="Where to keep them: the future network.keys.")],
    ue_ids: Annotated[
        list[str] | None, typer.Argument(metavar="[UE_ID]...", help="[default: ue1]")
    ] = None,
) -> None:
    """Make the keys that daemons on different hosts need. Existing keys are kept."""
    from bahw.config.scenario import AIR, BS, check_ue_id
    from bahw.transport.keys import create_keys

    made = create_keys(folder, [BS, AIR, *map(check_ue_id, ue_ids or ["ue1"])])
    print(f"New keys in {folder}: {', '.join(made) or 'none'}.")
    print("Give every host all the .key files, and only its own .key_secret.")
    print("Then set network.keys to that folder.")
