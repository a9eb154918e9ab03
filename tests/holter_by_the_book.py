"""The Holter summary in plain loops over a list of beats, from its definitions in the manual."""

from itertools import groupby

import numpy as np


def runs(labels, letter):
    """The first beat and the length of each."""
    found, at = [], 0
    for label, own in groupby(labels):
        length = len(list(own))
        found += [(at, length)] if label == letter else []
        at += length
    return found


def counts(times, labels, pause_s=2, start_s=0, stop_s=np.inf):
    def begins(k):
        return start_s <= times[k] < stop_s

    found = {"pauses": sum(begins(k) for k in np.flatnonzero(np.diff(times) >= pause_s - 1e-9))}
    for letter in "SV":
        lengths = [length for at, length in runs(labels, letter) if begins(at)]
        own = letter.lower()
        found[f"{own}_beats"] = sum(begins(k) for k, label in enumerate(labels) if label == letter)
        found[f"{own}_singles"], found[f"{own}_couplets"] = lengths.count(1), lengths.count(2)
        found[f"{own}_runs"] = sum(length >= 3 for length in lengths)
    return found


def rates(times):
    """Over the eight intervals from each beat on."""
    return np.array([480 / (times[k + 8] - times[k]) for k in range(len(times) - 8)])


def patterns(times, labels, period, fewest=3):
    chains = []
    for at in (at for at, length in runs(labels, "V") if length == 1):
        if chains and at - chains[-1][-1] == period:
            chains[-1].append(at)
        else:
            chains.append([at])
    return [(times[own[0]], times[own[-1]]) for own in chains if len(own) >= fewest]


def rate_episodes(times, is_beyond, shortest_s=15):
    covered = np.zeros(len(times) - 1, bool)
    for k, rate in enumerate(rates(times)):
        covered[k : k + 8] |= is_beyond(rate)
    found = []
    for at, length in runs(covered, True):
        beyond = [k for k in range(at, at + length) if is_beyond(60 / (times[k + 1] - times[k]))]
        if len(beyond) < 4:
            continue
        first, last = beyond[0], beyond[-1] + 1
        seconds = times[last] - times[first]
        if seconds >= shortest_s and is_beyond(60 * (last - first) / seconds):
            found.append((times[first], times[last]))
    return found


def episodes(times, labels, slow_bpm=50, fast_bpm=100, shortest_s=15, fewest=3):
    return {
        "bigeminy": patterns(times, labels, 2, fewest),
        "trigeminy": patterns(times, labels, 3, fewest),
        "bradycardia": rate_episodes(times, lambda bpm: round(bpm, 6) < slow_bpm, shortest_s),
        "tachycardia": rate_episodes(times, lambda bpm: round(bpm, 6) > fast_bpm, shortest_s),
    }


def step_rate(times, at_s, step_s):
    """The beats in a step, with the fractions of those at its ends."""
    first, last = np.interp([at_s - step_s / 2, at_s + step_s / 2], times, np.arange(len(times)))
    return 60 * (last - first) / step_s
