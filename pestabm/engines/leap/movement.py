"""Hops and flights between cells. Sending and receiving are separate passes, so blocks can run side by side."""

from typing import NamedTuple

import numpy as np

from pestabm.engines.compiled.cache import helper, kernel
from pestabm.engines.compiled.flights import FlightKernels, flight_end
from pestabm.engines.compiled.primitives import select
from pestabm.engines.compiled.streams import load_stream, store_stream, uniform
from pestabm.engines.compiled.vectors import WIDTH, Rows, aligned_rows, first_lanes, rows_of, some
from pestabm.engines.leap.draws import binomial
from pestabm.engines.leap.vector_draws import binomials, chance_of

LEGS = 3  # of a pass: residents set out; some arrivals go on; those arrive too


class Hops(NamedTuple):
    movers: np.ndarray  # the columns of the counts
    rates: np.ndarray  # (mover)
    splits: np.ndarray  # (mover, 3): the shares that go east or west; of those, east; of the rest, north
    sources: np.ndarray  # (cell, direction): where in a mover's `in_transit` its arrivals from there are
    in_transit: np.ndarray  # (leg, row, mover, vector of cells, direction, lane), and a last vector that stays 0

    @staticmethod
    def of(hops: np.ndarray, neighbours: np.ndarray, rows: int) -> "Hops":
        """`hops` is (column, direction)."""
        movers = np.flatnonzero(hops.any(axis=1))
        hops, vectors = hops[movers], -(-len(neighbours) // WIDTH)
        across, along = hops[:, :2].sum(axis=1), hops[:, 2:].sum(axis=1)
        splits = np.column_stack(
            [across / (across + along), hops[:, 0] / np.maximum(across, 1e-300), hops[:, 2] / np.maximum(along, 1e-300)]
        )
        sent_back = neighbours == np.arange(len(neighbours))[:, None]  # by a closed edge
        vector, lane = np.divmod(np.where(neighbours < 0, vectors * WIDTH, neighbours), WIDTH)
        sources = ((4 * vector + (np.arange(4) ^ ~sent_back)) * WIDTH + lane).astype(np.uint32)
        return Hops(movers, across + along, splits, sources, aligned_rows(2, rows, len(movers), vectors + 1, 4))


@helper
def _arrivals(hops: Hops, received: Rows, cell: int) -> float:
    sources = hops.sources[cell]
    return (received[0, sources[0]] + received[0, sources[1]]) + (received[0, sources[2]] + received[0, sources[3]])


@kernel
def hop(
    hops: Hops,
    legs: tuple[int, int],
    rows: np.ndarray,
    first: int,
    last: int,
    spans: np.ndarray,
    counts: np.ndarray,
    streams: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """This range of legs, for one block of cells. Every block must finish a leg before any begins the next.

    An individual hops twice with chance λ²/2 and once with λ − λ², which is Poisson's law to second order.
    """
    able, gone = rows_of(scratch[0]), rows_of(scratch[1])
    for row in rows:
        own = rows_of(streams[row])
        for mover in range(len(hops.movers)):
            column, mean = counts[row, :, hops.movers[mover]], spans[row] * hops.rates[mover]
            splits = hops.splits[mover]
            to_across, to_east, to_north = chance_of(splits[0]), chance_of(splits[1]), chance_of(splits[2])
            for leg in range(legs[0], legs[1]):
                to_leave = chance_of(mean / (2 - mean) if leg else mean - mean * mean / 2)
                received = rows_of(hops.in_transit[(leg + 1) % 2, row, mover])
                sent = rows_of(hops.in_transit[leg % 2, row, mover])
                if leg == LEGS - 1:
                    for cell in range(first, last):
                        column[cell] += _arrivals(hops, received, cell)
                    continue
                for start in range(first, last, WIDTH):
                    lanes, place = min(last - start, WIDTH), 4 * (start // WIDTH)
                    for lane in range(lanes):
                        able[0, lane] = _arrivals(hops, received, start + lane) if leg else column[start + lane]
                    number = select(first_lanes(lanes), able[0], 0.0)
                    if not some(number > 0):
                        sent[place] = sent[place + 1] = sent[place + 2] = sent[place + 3] = 0.0
                        continue
                    leaving = binomials(number, to_leave, own)
                    across = binomials(leaving, to_across, own)
                    east, north = binomials(across, to_east, own), binomials(leaving - across, to_north, own)
                    sent[place], sent[place + 1] = east, across - east
                    sent[place + 2], sent[place + 3] = north, leaving - across - north
                    gone[0] = leaving - leg * number
                    for lane in range(lanes):
                        column[start + lane] -= gone[0, lane]


@kernel
def fly(
    rows: np.ndarray,
    first: int,
    last: int,
    counts: np.ndarray,
    streams: np.ndarray,
    kernels: FlightKernels,
    species: int,
    column: int,
    means: np.ndarray,
    landed: np.ndarray,
) -> None:
    """Move those that fly to `landed`, which is (row, cell). Each flies its row's mean times, and at most twice.

    `column` is that of the species in `counts`, or of one part of it.
    """
    for row in rows:
        stream, mean = load_stream(streams[row], 0), means[row]
        for cell in range(first, last):
            leaving, stream = binomial(counts[row, cell, column], mean - mean * mean / 2, stream)
            twice, stream = binomial(leaving, mean / (2 - mean), stream)
            counts[row, cell, column] -= leaving
            for flier in range(int(leaving)):
                reached = cell
                for _ in range(1 + (flier < twice)):
                    draw, stream = uniform(stream)
                    reached = flight_end(kernels, species, reached, draw) if reached >= 0 else reached
                if reached >= 0:
                    landed[row, reached] += 1
        store_stream(streams[row], 0, stream)
