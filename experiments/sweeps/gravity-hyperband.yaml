# Random search in which W&B stops the weak trials early. Hyperband counts reports of the metric, not steps: each
# trial makes 27, in its one stage, and the best third go on after the 3rd and the 9th.
method: random
run_cap: 27
metric: {name: val/pixel_error, goal: minimize}
early_terminate: {type: hyperband, min_iter: 3, eta: 3}
command:
  ["${env}", stove, train, gravity, --init=gravity, --stages=dynamics, --dynamics.steps=2700, --logging.validations=27, "${args}"]
parameters:
  dynamics.lr: {distribution: log_uniform_values, min: 3.0e-3, max: 5.0e-2}
  model.dynamics.hidden: {values: [16, 32, 64]}
