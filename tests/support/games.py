"""Pictures of boxes, and small games with known rules."""

import gymnasium
import numpy as np

import stove_pl
from stove_pl.control.online import blank_model as _blank_model
from stove_pl.modules.stages.rules import RuleLearning
from stove_pl.rules.experience import Experience

GROUND, RED, GREEN, BLUE, WHITE = (20, 20, 60), (250, 30, 30), (30, 250, 30), (90, 90, 255), (255, 255, 255)


def picture(boxes, height=32, width=48):
    """Each box is x, y, width, height and colour."""
    frame = np.full((height, width, 3), GROUND, np.uint8)
    for x, y, across, down, colour in boxes:
        frame[max(y, 0) : max(y + down, 0), max(x, 0) : max(x + across, 0)] = colour
    return frame


class Game(gymnasium.Env):
    def __init__(self, height=32, width=48, actions=3):
        self.observation_space = gymnasium.spaces.Box(0, 255, (height, width, 3), np.uint8)
        self.action_space = gymnasium.spaces.Discrete(actions)


class Shooting(Game):
    """The actions are left, right and fire. One shot flies at a time. A hit earns 1 and recolours the target."""

    def reset(self, *, seed=None, options=None):
        self.x, self.shot, self.lit = 20, None, False
        return self.frame(), {}

    def step(self, action):
        self.x, reward = int(np.clip(self.x + (-4, 4, 0)[action], 4, 40)), 0.0
        if self.shot is not None:
            self.shot = self.shot[0], self.shot[1] - 4
            if self.shot[1] < 6 and 14 < self.shot[0] < 32:
                self.shot, self.lit, reward = None, not self.lit, 1.0
            elif self.shot[1] < -1:
                self.shot = None
        elif action == 2:
            self.shot = self.x + 1, 21
        return self.frame(), reward, False, False, {}

    def frame(self):
        shot = [] if self.shot is None else [(*self.shot, 2, 2, BLUE)]
        return picture([(self.x, 26, 4, 4, WHITE), (16, 1, 16, 5, GREEN if self.lit else RED), *shot])


class Corridor(Game):
    """The actions are left and right. The far end, 40 steps from the near one, earns 1 and ends the episode."""

    def __init__(self):
        super().__init__(actions=2)

    def reset(self, *, seed=None, options=None):
        self.x = 2
        return self.step(0)[0], {}

    def step(self, action):
        self.x = max(self.x + 2 * int(action) - 1, 2)
        return picture([(self.x, 14, 4, 4, WHITE)]), float(self.x == 42), self.x == 42, False, {}


def blank_model(height=32, width=48, game=None):
    return _blank_model(stove_pl.configure("arcade", "online"), game or Game(height, width))


def played(game, actions):
    """The frames, rewards and ends of one episode that goes on whatever happens."""
    first, steps = game.reset()[0], [game.step(action) for action in actions]
    return np.array([first, *(step[0] for step in steps)]), *(np.array([step[i] for step in steps]) for i in (1, 2))


def fitted(game, episodes):
    """A model of the game from episodes with the given actions, each until it ends."""
    model, experience = blank_model(game=game), Experience()
    for actions in episodes:
        experience.begin(model.tracker.learn_colours(game.reset()[0], model.backdrop))
        for action in actions:
            frame, reward, ended, *_ = game.step(action)
            experience.add(np.array(action), reward, ended, model.tracker.learn_colours(frame, model.backdrop))
            if ended:
                break
    RuleLearning().fit(model, experience)
    return model
