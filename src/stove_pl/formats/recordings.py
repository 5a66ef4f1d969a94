"""Upgrading the recording that a clips file or a checkpoint holds."""

from typing import Any


def upgrade_recording(plain: dict[str, Any]) -> dict[str, Any]:
    """Format 1 had no repeated frames, so its stride is its skip. Format 2 fitted a table with corners to the crop."""
    table = {"table": plain["crop"][2:]} if plain.get("corners") else {}
    return table | plain | {"stride": plain.get("stride") or plain["skip"]}
