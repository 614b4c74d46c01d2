"""The batched sampler: a state, a target, and one module per move."""
