"""Random effects: parts that give the sampler a likelihood and moves of their own."""
