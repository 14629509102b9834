"""Settings of the `auto` method."""

from typing import Literal

from gradless_schemas.settings import Positive, Settings


class AutoSettings(Settings):
    """The default method, for noisy sensors with no tuning."""

    name: Literal["auto"] = "auto"
    tolerance: Positive | None = None
    """End early once the answer has settled to within this share of each variable's range."""
