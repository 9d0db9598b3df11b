"""The base of everything that a user can set."""

from pydantic import BaseModel, ConfigDict


class Settings(BaseModel):
    """Frozen, validated settings. An unknown name is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
