"""Timing, test fields and tables, for all benchmarks."""

import time

import numpy as np
import xarray as xr

import xmgk


def timed(call, repeats=5):
    """The result and the median seconds of warm calls; with one repeat, of the only call."""
    seconds = []
    for _ in range(repeats + (repeats > 1)):
        start = time.perf_counter()
        result = call()
        seconds.append(time.perf_counter() - start)
    return result, float(np.median(seconds[-repeats:]))


def in_turns(*calls, rounds=5):
    """The median seconds of warm calls that take turns, so that a slow spell hits them alike."""
    seconds = [[timed(call, 1)[1] for call in calls] for _ in range(rounds + 1)]
    return np.median(seconds[1:], axis=0).tolist()


def sites(points, values=None):
    source = xr.Dataset(
        coords={name: ("site", x) for name, x in zip("xyz", points.T, strict=False)}
    )
    return source if values is None else source.assign(v=(("day", "site")[-values.ndim :], values))


def field_at(points, covariance, days, seed=0):
    return xmgk.random_field(sites(points), covariance, realizations=days, seed=seed).values


def mesh(*axes):
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def table(*headings):
    """Prints the head of a Markdown table, and returns a function that prints a row."""

    def row(*cells):
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)

    print()
    row(*headings)
    print("|" + "---|" * len(headings))
    return row
