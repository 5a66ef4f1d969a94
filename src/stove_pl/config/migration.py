"""Reading the settings of earlier formats."""

from typing import Any

from stove_pl.config.schema import CONFIG_FORMAT
from stove_pl.errors import StoveError


def upgrade(flat: dict[str, Any]) -> dict[str, Any]:
    """Settings by dotted key, in today's format. Those that state no format are today's already."""
    version = flat.get("format")
    if isinstance(version, int) and version > CONFIG_FORMAT:
        raise StoveError(f"this config has format {version}, from a newer stove-pl; upgrade to read it")
    return flat | {"format": CONFIG_FORMAT} if version == 1 else flat
