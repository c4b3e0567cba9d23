"""The `codebook` key: a built-in kind, `module:Class` or a file. Reading it imports nothing."""

from pathlib import Path
from typing import Annotated, Any, TypeAlias

from pydantic import BeforeValidator, TypeAdapter
from pydantic_core import PydanticCustomError

from bahw.beams.custom import BUILT_IN, names_a_class, names_a_file
from bahw.config.settings import FilePath
from bahw.files.documents import nearest


def _source(value: Any) -> str:
    if isinstance(value, Path) or (isinstance(value, str) and names_a_file(value)):
        return str(TypeAdapter(FilePath).validate_python(value))
    if isinstance(value, str) and (value in BUILT_IN or names_a_class(value)):
        return str(value)
    guess = nearest(str(value), BUILT_IN)
    message = f"Input should be {', '.join(BUILT_IN)}, module:Class or a file of weights"
    message += f"; did you mean {guess}?" if guess else ""
    raise PydanticCustomError("codebook", "{message}", {"message": message})


CodebookSetting: TypeAlias = Annotated[str, BeforeValidator(_source)]
