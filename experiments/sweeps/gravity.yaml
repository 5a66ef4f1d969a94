# Bayesian search over new dynamics. All trials reuse the detector of the shipped model, and its cached detections.
method: bayes
run_cap: 12
metric: {name: val/pixel_error, goal: minimize}
command: ["${env}", stove, train, gravity, --init=gravity, --stages=dynamics, "${args}"]
parameters:
  dynamics.lr: {distribution: log_uniform_values, min: 3.0e-3, max: 5.0e-2}
  dynamics.batch_size: {distribution: q_log_uniform_values, min: 32, max: 256, q: 32}
  dynamics.horizons:
    values:
      - [[3, 2], [4, 3], [4, 3], [8, 6]]
      - [[4, 4]]
  model.dynamics.hidden: {values: [16, 32, 64]}
  model.dynamics.mirror: {values: [true, false]}
