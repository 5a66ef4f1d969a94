"""The one loop that carries a state into the future. Training, predicting and planning all run it."""

from collections.abc import Callable, Iterator

from torch import Tensor

from stove_pl.state import Motion, State

Transition = Callable[[State, Tensor | None], Motion]  # from a state (B, O, ...) and its actions (B[, D])


def unroll(
    transition: Transition,
    state: State,
    steps: int,
    actions: Tensor | None,
    sample: bool = False,
    correct: Callable[[State], State] | None = None,
) -> Iterator[tuple[Motion, State]]:
    """Give each step's motion under actions (B, steps[, D]), and the next state, after `correct` has seen it."""
    for step in range(steps):
        motion = transition(state, None if actions is None else actions[:, step])
        state = state.advance(motion, sample)
        if correct is not None:
            state = correct(state)
        yield motion, state
