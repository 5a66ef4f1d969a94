import numpy as np
import pygame
import pytest

import stove_pl
from stove_envs import Avoidance
from stove_pl.control.game import Game
from stove_pl.control.window import Window


@pytest.fixture
def window():
    yield Window(
        Game(stove_pl.Agent(stove_pl.load("avoidance")), Avoidance(), seed=0), Avoidance().capabilities.directions
    )
    pygame.quit()


def press(window, *keys, release=()):
    for kind, chosen in ((pygame.KEYDOWN, keys), (pygame.KEYUP, release)):
        for key in chosen:
            pygame.event.post(pygame.event.Event(kind, key=key))
    return window.advance()


def test_arrows_give_the_actions_and_both_worlds_follow_them(window):
    press(window)
    press(window, pygame.K_RIGHT)
    press(window, pygame.K_UP)
    press(window, pygame.K_LEFT)
    press(window, release=[pygame.K_RIGHT, pygame.K_UP])
    press(window, pygame.K_DOWN, release=[pygame.K_DOWN, pygame.K_LEFT])
    assert list(window.game.actions) == [0, 1, 8, 5, 4, 2]
    real, imagined = window.game.views()
    assert window.game.imagined_steps == 3
    assert np.abs(real.astype(int) - imagined).mean() < 3
    assert (pygame.surfarray.array3d(window.screen)[416:] == [255, 0, 0]).all(-1).any()


def test_keys_resynchronise_hand_over_and_quit(window):
    for _ in range(6):
        press(window)
    press(window, pygame.K_r)
    assert window.game.imagined_steps == 0
    press(window, pygame.K_p)
    for _ in range(5):
        planned = window.game.planned_action()
        press(window)
        assert window.game.actions[-1] == planned
    assert any(window.game.actions)
    assert not press(window, pygame.K_ESCAPE)


def test_without_a_display_it_says_so(refusal, monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "x11")
    monkeypatch.delenv("DISPLAY", raising=False)
    assert "no display" in refusal("play")
