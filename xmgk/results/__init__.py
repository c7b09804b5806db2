"""Labels results, and writes and reads the posterior and its stored format."""
