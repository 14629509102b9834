"""The run file's [method] table."""

from typing import Annotated, Literal

from pydantic import Field

from gradless_schemas.auto_settings import AutoSettings
from gradless_schemas.settings import Settings


class DppgdSettings(Settings):
    """Pang and Hu's distributed projected pseudo-gradient descent."""

    name: Literal["dppgd"]


MethodSettings = Annotated[AutoSettings | DppgdSettings, Field(discriminator="name")]
