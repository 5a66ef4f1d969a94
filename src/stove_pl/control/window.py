"""`stove play`: the window and its keys."""

import os

os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")

import numpy as np
import pygame

from stove_pl.control.agent import Agent
from stove_pl.control.game import Action, Game
from stove_pl.control.tasks import capabilities, task_of
from stove_pl.errors import StoveError
from stove_pl.training.checkpoint import load, provenance_of

PANEL = 384  # pixels, along the longer side of each of the two views
MARGIN = 16  # pixels
LINE = 28  # pixels, from one line of text to the next
STEPS_PER_SECOND = 10
ARROWS = {pygame.K_LEFT: (-1, 0), pygame.K_RIGHT: (1, 0), pygame.K_UP: (0, -1), pygame.K_DOWN: (0, 1)}


def play(model: str, seed: int) -> Game:
    """Open the window on a model's own task, and give the game once the player has left."""
    trained = load(model)
    agent, task = Agent(trained), task_of(provenance_of(trained).config.data)
    game = Game(agent, task, seed)
    try:
        window = Window(game, capabilities(task).directions)
        clock = pygame.time.Clock()
        while window.advance():
            clock.tick(STEPS_PER_SECOND)
    finally:
        pygame.quit()
    return game


class Window:
    """The arrow keys give the actions that have `directions`. Digits give other discrete ones.

    Of a continuous action, left and right set the first number to its bounds, and down and up the second.
    """

    def __init__(self, game: Game, directions: tuple[tuple[int, int], ...]) -> None:
        self.game, self.directions, self.planning = game, directions, False
        self.arrows = bool(directions) or game.space.continuous
        self.held: set[int] = set()
        self.screen = _open((2 * PANEL + 3 * MARGIN, PANEL + 3 * LINE + 2 * MARGIN))
        self.font = pygame.font.Font(None, 24)

    def advance(self) -> bool:
        """Read the keys, take one step and draw it. Give False once the player has left."""
        tapped = set()  # a key that goes down and up between two steps counts too
        for event in pygame.event.get():
            leaves = event.type == pygame.KEYDOWN and event.key in (pygame.K_ESCAPE, pygame.K_q)
            if leaves or event.type == pygame.QUIT:
                return False
            if event.type == pygame.KEYDOWN:
                self.held.add(event.key)
                tapped.add(event.key)
            elif event.type == pygame.KEYUP:
                self.held.discard(event.key)
        self.planning ^= pygame.K_p in tapped
        self.game.step(self.game.planned_action() if self.planning else self._action(self.held | tapped))
        if pygame.K_r in tapped:
            self.game.resynchronise()
        self._draw()
        return True

    def _action(self, keys: set[int]) -> Action:
        simulator, space = self.game.agent.simulator, self.game.space
        x, y = (sum(ARROWS[key][axis] for key in keys & set(ARROWS)) for axis in (0, 1))
        if space.continuous:
            direction = np.pad([x, -y], (0, space.width))[: space.width]
            return np.select([direction < 0, direction > 0], [space.low, space.high], simulator.rest)
        if self.arrows:
            return self.directions.index((x, y))
        pressed = (action for action in range(min(simulator.actions, 10)) if pygame.K_0 + action in keys)
        return next(pressed, simulator.rest)

    def _draw(self) -> None:
        game, screen = self.game, self.screen
        screen.fill("white")
        player = "the planner plays" if self.planning else "you play"
        titles = f"Real, {player}", f"Imagined for {game.imagined_steps} steps"
        captions = f"Reward {game.reward:g}, in all {game.total:g}", f"Predicted reward {game.predicted_reward:z.2f}"
        for side, view in enumerate(game.views()):
            left = MARGIN + side * (PANEL + MARGIN)
            image = pygame.surfarray.make_surface(np.broadcast_to(view, (*view.shape[:2], 3)).swapaxes(0, 1))
            screen.blit(pygame.transform.scale_by(image, PANEL / max(view.shape[:2])), (left, MARGIN + LINE))
            self._write(titles[side], left, MARGIN)
            self._write(captions[side], left, MARGIN + LINE + PANEL + 8)
        keys = f"{'Arrows' if self.arrows else 'Digits'}: act     R: resynchronise     P: planner     Esc: quit"
        self._write(keys, MARGIN, MARGIN + 2 * LINE + PANEL + 12, "grey40")
        pygame.display.flip()

    def _write(self, text: str, x: int, y: int, colour: str = "black") -> None:
        self.screen.blit(self.font.render(text, True, colour), (x, y))


def _open(size: tuple[int, int]) -> pygame.Surface:
    no_display = StoveError(
        "there is no display to open a window on; run this on a desktop, or use 'stove plan' for a GIF"
    )
    try:
        pygame.display.init()
        pygame.font.init()
        # Without a display, SDL falls back on a driver that shows nothing.
        if pygame.display.get_driver() in ("offscreen", "dummy") and "SDL_VIDEODRIVER" not in os.environ:
            raise no_display
        pygame.display.set_caption("stove play")
        return pygame.display.set_mode(size)
    except pygame.error:
        raise no_display from None
