"""The stages that all methods share: options, problem, Gaussian values, model, conditioning."""
