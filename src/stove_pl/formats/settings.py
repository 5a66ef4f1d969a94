"""Reading the settings of earlier formats."""

from typing import Any

from stove_pl.errors import StoveError

CONFIG_FORMAT = 2
# The settings that format 1 did not have, at the values that give its behaviour.
ADDED = {
    "sharpen.pixel_phase": False,
    "dynamics.prune": False,
    "dynamics.shrinkage": 0.0,
    "dynamics.laws": False,
    "model.tracker": "link",
}
# The options that scenes have gained since format 1. At these defaults they are no part of a scene's digest.
LATER_OPTIONS: dict[str, dict[str, Any]] = {"gym": {"size": None, "crop": []}}
# The digests of the models that formats 1 and 2 shipped, by which a run that started from one knows it.
SHIPPED = {
    "gravity": ("e7918503c99cdfa7", "9160ac2211cbb55b"),
    "billiards": ("b2ff323bbe5709d3", "f025bc6eb9eb68fa"),
    "avoidance": ("624f76b3a1543bee", "753ffc3a93ec5bf4"),
    "energies": ("5529002c09f25a04", "0b843b66e0ca191e"),
    "multiball": ("f0bdc2aef93c1379", "19584b1d05277115"),
    "two-layer": ("4140e0155c552b80",),
}


def upgrade(flat: dict[str, Any]) -> dict[str, Any]:
    """Give settings by dotted key, in today's format. Those that state no format are today's already."""
    version = flat.get("format")
    if isinstance(version, int) and version > CONFIG_FORMAT:
        raise StoveError(f"this config has format {version}, from a newer stove-pl; upgrade to read it")
    return ADDED | flat | {"format": CONFIG_FORMAT} if version == 1 else flat
