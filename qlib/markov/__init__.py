"""The exact reference: a model's Markov chain, built state by state and solved."""
