"""Plays recorder.cpp's events back as if each rank had a core of its own.

Computing takes the processor time that was recorded. The network is a model: a rank sends one message after another
at BYTES_PER_SECOND without being held up, each arrives LATENCY later, and a collective takes a tree of such steps.
"""

import math
from collections import defaultdict, deque
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

LATENCY = 2e-6
BYTES_PER_SECOND = 5e9
SEND, RECEIVE, COLLECTIVE, BROADCAST, CLOCK_READ = range(5)
LAYOUT = np.dtype("f8, i4, i4, i4, i4, u8, i8")
# Seconds computed before it, kind, partner, tag, members, group, bytes.
Event = tuple[float, int, int, int, int, int, int]


@dataclass
class Timeline:
    """One rank's time: when it read the clock, and the stretches in which it waited."""

    clock_reads: list[float] = field(default_factory=list)
    waits: list[tuple[float, float]] = field(default_factory=list)

    def waited_until(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        edges = np.array([(0.0, 0.0), *self.waits])
        totals = np.cumsum(edges[:, 1] - edges[:, 0])
        before = np.concatenate(([0.0], totals[:-1]))
        return np.asarray(np.interp(times, edges.ravel(), np.column_stack((before, totals)).ravel()))


class _Replay:
    def __init__(self, recordings: Sequence[Sequence[Event]]) -> None:
        self.recordings = recordings
        self.timelines = [Timeline() for _ in recordings]
        self.place = [0] * len(recordings)
        self.now = [0.0] * len(recordings)
        self.link_free = [0.0] * len(recordings)
        self.arrivals: dict[Hashable, deque[float]] = defaultdict(deque)
        self.receiving: dict[Hashable, int] = {}
        self.turn: dict[tuple[int, int], int] = defaultdict(int)
        self.gathered: dict[Hashable, list[int]] = defaultdict(list)
        self.broadcast_at: dict[Hashable, float] = {}
        self.ready = deque(range(len(recordings)))

    def resume(self, rank: int, time: float) -> None:
        if time > self.now[rank]:
            self.timelines[rank].waits.append((self.now[rank], time))
            self.now[rank] = time
        self.ready.append(rank)

    def deliver(self, route: Hashable, time: float) -> None:
        if route in self.receiving:
            self.resume(self.receiving.pop(route), time)
        else:
            self.arrivals[route].append(time)

    def meet(self, rank: int, event: Event) -> None:
        _, kind, root, _, members, group, size = event
        self.turn[rank, group] += 1
        meeting = (group, self.turn[rank, group])
        duration = LATENCY * math.log2(members) + size / BYTES_PER_SECOND
        self.gathered[meeting].append(rank)
        if kind == BROADCAST and rank == root:
            self.broadcast_at[meeting] = self.now[rank]
        if meeting in self.broadcast_at:
            start = self.broadcast_at[meeting]
        elif len(self.gathered[meeting]) == members:
            start = max(self.now[member] for member in self.gathered[meeting])
        else:
            return
        for member in self.gathered.pop(meeting):
            self.resume(member, start + duration)

    def advance(self, rank: int) -> None:
        """Runs a rank up to the next event at which it may have to wait."""
        events = self.recordings[rank]
        while self.place[rank] < len(events):
            computed, kind, partner, tag, members, group, size = event = events[self.place[rank]]
            self.place[rank] += 1
            self.now[rank] += computed
            if kind == CLOCK_READ:
                self.timelines[rank].clock_reads.append(self.now[rank])
            elif kind == SEND and partner == rank:
                self.deliver((rank, rank, group, tag), self.now[rank])
            elif kind == SEND:
                self.link_free[rank] = max(self.link_free[rank], self.now[rank]) + size / BYTES_PER_SECOND
                self.deliver((rank, partner, group, tag), self.link_free[rank] + LATENCY)
            elif kind == RECEIVE:
                route = (partner, rank, group, tag)
                if self.arrivals[route]:
                    return self.resume(rank, self.arrivals[route].popleft())
                self.receiving[route] = rank
                return None
            elif members > 1:
                return self.meet(rank, event)
        return None


def replay(recordings: Sequence[Sequence[Event]]) -> list[Timeline]:
    state = _Replay(recordings)
    while state.ready:
        state.advance(state.ready.popleft())
    if state.receiving or state.gathered:
        raise ValueError("a rank waits for a message that was never recorded: an MPI call is missing in recorder.cpp")
    return state.timelines


def load(folder: Path, ranks: int) -> list[list[Event]]:
    return [np.fromfile(folder / f"{rank}.events", LAYOUT).tolist() for rank in range(ranks)]


def computing_shares(timelines: Sequence[Timeline], start: float, end: float, bins: int) -> NDArray[np.float64]:
    """For each rank and each of `bins` equal stretches of time, the share in which it computes."""
    edges = np.linspace(start, end, bins + 1, dtype=np.float64)
    return np.array([1 - np.diff(timeline.waited_until(edges)) / np.diff(edges) for timeline in timelines])


def draw_timeline(axes: Axes, shares: NDArray[np.float64], seconds: float) -> None:
    ranks = len(shares)
    extent = (0, seconds, ranks - 0.5, -0.5)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="nearest", extent=extent)
    axes.set_yticks(range(0, ranks, max(1, ranks // 4)))
    axes.set(
        ylabel="rank", title=f"{ranks} rank{'s' * (ranks > 1)}: computing (blue) for {shares.mean():.0%} of the time"
    )
