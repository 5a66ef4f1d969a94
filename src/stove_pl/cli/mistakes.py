"""Refusing a command's mistakes before its slow imports. The work itself makes the same checks again, for Python."""

import sys
from collections.abc import Iterable

from stove_pl.config.checking import built_in_config
from stove_pl.config.presets import Preset
from stove_pl.config.schema import Config
from stove_pl.errors import check_exists
from stove_pl.runtime.checkpoints import check_model_exists


def checked_early(presets: Iterable[Preset]) -> Config | None:
    """Check the settings and the files that they name. Give the config, if it can only have built-in parts."""
    if "torch" in sys.modules:  # the caller may have registered parts, and there is no wait to be saved
        return None
    if (config := built_in_config(presets)) is None:
        return None
    check_exists("the video", config.data.path)
    check_exists("the clips file", *config.data.extra)
    check_exists("the background", config.data.background)
    if config.init is not None:
        check_model_exists(config.init)
    return config
