"""The settings of the overlay `online`, whose parts go together."""

from stove_envs import GymTask
from stove_pl.config.limits import MOST_ONLINE_SAMPLES, check_limit
from stove_pl.config.schema import Config
from stove_pl.data.scenes import SCENES
from stove_pl.errors import StoveError
from stove_pl.models.catalogue import DYNAMICS, TRACKERS
from stove_pl.perception.regions.tracker import RegionTracker
from stove_pl.rules.dynamics import RuleDynamics

SIZE = 320  # pixels on the longer side, unless data.scene.size is given


def checked_for_games(config: Config) -> Config:
    """Refuse the parts for games without `online`, and `online` without them. With it, set the frames' size."""
    model, online = config.model, config.control.method == "online"
    for_games = {
        "model.tracker": TRACKERS.factories.get(model.tracker.name) is RegionTracker,
        "model.filter": model.filter == "direct",
        "model.dynamics": DYNAMICS.factories.get(model.dynamics.name) is RuleDynamics,
        "model.reward": model.reward == "rules",
    }
    if odd := [key for key, chosen in for_games.items() if chosen != online]:
        if online:
            raise StoveError(f"the overlay 'online' needs its own {odd[0]}; put it last, and leave that setting out")
        raise StoveError(f"no stage can train this {odd[0]}; use the overlay 'online' with 'stove control'")
    if not online:
        return config
    if config.init is not None or model.baseline is not None:
        raise StoveError("the overlay 'online' starts from nothing; leave out --init and any baseline")
    check_limit("control.samples with the overlay 'online'", config.control.samples, MOST_ONLINE_SAMPLES)
    scene = config.data.scene
    if scene is None or SCENES.factories.get(scene.name) is not GymTask or scene.options.get("size") is not None:
        return config
    data = config.data.model_copy(update={"scene": scene.model_copy(update={"size": SIZE})})
    return config.model_copy(update={"data": data})
