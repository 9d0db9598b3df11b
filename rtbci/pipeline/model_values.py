"""Whether each field of a model's parts has the type and the range that its annotation gives."""

import functools
from dataclasses import fields, is_dataclass
from typing import Any, get_type_hints

from pydantic import BaseModel, ConfigDict, ValidationError, create_model

_STRICT = ConfigDict(strict=True, arbitrary_types_allowed=True)


def check_values(value: Any) -> None:
    """Check every part in it. The first fault is a ValueError that names the field."""
    if is_dataclass(value):
        part: type = type(value)
        values = {field.name: getattr(value, field.name) for field in fields(value)}
        try:
            _schema(part).model_validate(values)
        except ValidationError as error:
            fault = error.errors()[0]
            cause = fault["ctx"]["error"] if fault["type"] == "value_error" else "is of the wrong type"
            raise ValueError(f"{part.__name__}.{fault['loc'][0]} {cause}") from error
        value = values
    for within in value.values() if isinstance(value, dict) else value if isinstance(value, tuple) else ():
        check_values(within)


@functools.cache
def _schema(part: type) -> type[BaseModel]:
    hints = get_type_hints(part, include_extras=True)
    annotations = {field.name: hints[field.name] for field in fields(part)}
    return create_model(part.__name__, __config__=_STRICT, **annotations)
