"""p(z_t | z_t-1): the transitions, their parts, and the rollout."""
