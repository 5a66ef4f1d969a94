# For `stove control`: act, learn and explore from the first step, with the model's parts for games.
recipe: online
model:
  tracker: regions
  filter: direct
  dynamics: rules
  reward: rules
control:
  method: online
  planner: cem
  samples: 10000
  round: 500
  episodes: 20
