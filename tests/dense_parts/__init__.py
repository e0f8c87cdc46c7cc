"""The parts of the dense model that stand around its solve. `dense` says how they fit together."""
