"""Rebuild the shipped weights, and the weights that the out-of-fold figures come from."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import click
import numpy as np

from jaxecg.io.weights import SHIPPED
from jaxecg.methods.common.layers import Weights
from training import (
    arrest_examples,
    arrests,
    beat_examples,
    beats,
    bound_examples,
    bounds,
    denoiser,
    denoiser_examples,
    electrode_examples,
    electrodes,
    label_examples,
    labels,
    wave_examples,
    wave_teacher,
    waves,
)
from training.corpus import FOLDS, LOCKED, fold_folder, scores_nstdb

SEED = 0


def beat_trainer(data: Path) -> Callable[[int | None, int], Weights]:
    make = partial(beat_examples.make_examples, data)
    sets = [make(SEED + k, *size) for k in (0, 1) for size in ((32_000, 64), (19_200, 256))]
    sets.append(make(SEED + 2, 3_200, 256, beat_examples.excerpt_in_broad_noise))
    sets.append(make(SEED + 3, 8_000, 64, beat_examples.excerpt_of_wide_beats))
    sets.append(make(SEED + 5, 10_240, 64, beat_examples.excerpt_without_t_waves))
    sets.append(make(SEED + 6, 5_120, 64, beat_examples.excerpt_of_fibrillation))
    sets.append(make(SEED + 7, 3_200, 256, beat_examples.excerpt_in_broad_noise))
    noisy = make(SEED, 8_000, 64, beat_examples.excerpt_in_scored_noise)
    harder = [
        make(SEED + 4, 24_000, 64, beat_examples.excerpt_in_motion),
        make(SEED + 8, 8_000, 64, beat_examples.excerpt_in_motion),
        make(SEED + 9, 10_240, 64, beat_examples.excerpt_with_a_rival),
    ]

    def train(held_out: int | None, seed: int) -> Weights:
        allowed = sets if scores_nstdb(held_out) else [*sets, noisy]
        return beats.train(allowed, harder, held_out, seed)

    return train


def wave_trainer(data: Path) -> Callable[[int | None, int], Weights]:
    examples = wave_examples.make_examples(data, SEED, 128_000)
    finishing = wave_examples.make_examples(data, SEED + 1, 48_000, wave_examples.FINISHING_SOURCES)

    def train(held_out: int | None, seed: int) -> Weights:
        teacher = wave_teacher.train(examples, held_out, seed)
        teacher = wave_teacher.finish(teacher, finishing, held_out, seed)
        student = waves.train(teacher, [examples, finishing], held_out, seed)
        return waves.finish(student, teacher, finishing, held_out, seed)

    return train


def label_trainer(data: Path) -> Callable[[int | None, int], Weights]:
    examples = label_examples.make_examples(data, SEED)

    def train(held_out: int | None, seed: int) -> Weights:
        return labels.finish(labels.train(examples, held_out, seed), examples, held_out, seed)

    return train


def arrest_trainer(data: Path) -> Callable[[int | None, int], Weights]:
    return partial(arrests.train, arrest_examples.make_examples(data, SEED, 64_000))


def bound_trainer(data: Path) -> Callable[[int | None, int], Weights]:
    return partial(bounds.train, bound_examples.make_examples(data, SEED, 40_000))


def electrode_trainer(data: Path) -> Callable[[int | None, int], Weights]:
    return partial(electrodes.train, electrode_examples.make_examples(data, SEED))


def denoiser_trainer(data: Path) -> Callable[[int | None, int], Weights]:
    excerpts = denoiser_examples.make_excerpts(data, SEED)
    return partial(denoiser.train, excerpts, denoiser_examples.noise_records(data))


TRAINERS = {
    "beats": beat_trainer,
    "waves": wave_trainer,
    "labels": label_trainer,
    "arrests": arrest_trainer,
    "bounds": bound_trainer,
    "electrodes": electrode_trainer,
    "denoiser": denoiser_trainer,
}
#: What each set of weights is trained without.
HELD_OUT = {**{str(fold): fold for fold in range(FOLDS)}, "locked": LOCKED, "shipped": None}
#: The sets that a network does not have. The denoiser is scored on the locked patients alone.
_LACKS = dict.fromkeys(("beats", "waves", "bounds"), ("locked",))
_LACKS |= {"denoiser": tuple(map(str, range(FOLDS)))}


@click.command(help=__doc__)
@click.argument("networks", nargs=-1, type=click.Choice(list(TRAINERS)))
@click.option("--data", envvar="JAXECG_DATA", default="data", type=click.Path(path_type=Path))
@click.option(
    "--only",
    multiple=True,
    type=click.Choice(list(HELD_OUT)),
    help="Train only this fold's weights, those without the locked patients, or the shipped ones.",
)
def main(networks: tuple[str, ...], data: Path, only: tuple[str, ...]) -> None:
    for network in networks or TRAINERS:
        wanted = [HELD_OUT[x] for x in only or HELD_OUT if x not in _LACKS.get(network, ())]
        print(f"{network}: making examples", flush=True)
        train = TRAINERS[network](data)
        for held_out in wanted:
            folder = SHIPPED if held_out is None else fold_folder(held_out)
            print(f"{network}: training for {folder}", flush=True)
            folder.mkdir(parents=True, exist_ok=True)
            np.savez(folder / f"{network}.npz", **train(held_out, SEED))


if __name__ == "__main__":
    main()
