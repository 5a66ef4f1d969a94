# Random search over the detector and its training. Every trial runs all stages.
method: random
run_cap: 12
metric: {name: val/pixel_error, goal: minimize}
command: ["${env}", stove, train, billiards, "${args}"]
parameters:
  sharpen.lr: {distribution: log_uniform_values, min: 1.0e-3, max: 2.0e-2}
  sharpen.min_lr: {values: [0.0, 1.0e-5]}
  model.detector.cells: {distribution: int_uniform, min: 8, max: 16}
  model.detector.jitter: {distribution: uniform, min: 0.05, max: 0.6}
