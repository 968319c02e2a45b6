"""Shape priors, appearance models and the model file."""
