# The default recipe's parts, trained from scratch on the paper's ELBO alone.
recipe: joint-only
stages: [joint]
joint: {steps: 3000, lr: 2.0e-3}
