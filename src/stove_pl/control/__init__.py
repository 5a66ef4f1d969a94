"""Acting in a task: the planners, the agent, the loops that learn, and the game."""
