"""One segment: weights and terms in turn, and the answer that a corrector can refine."""
