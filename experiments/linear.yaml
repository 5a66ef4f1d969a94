# The paper's linear baseline: STOVE infers the given states, and every object then keeps its motion.
# To use a model that is trained already, add: --init MODEL --stages=
recipe: linear
model:
  baseline: linear
