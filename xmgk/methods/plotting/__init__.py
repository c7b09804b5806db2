"""The parts of `plot`. They import matplotlib, so `plot` imports them only when it is called."""
