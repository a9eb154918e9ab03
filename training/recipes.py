"""The recipe of each network: which examples it gets, and in which runs it learns them."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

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
    provenance,
    wave_examples,
    wave_teacher,
    waves,
)
from training.corpus import FOLDS, LOCKED, RECORDS_READ, fold_folder, scores_nstdb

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
        make(SEED + 9, 10_240, 64, beat_examples.excerpt_with_spikes_or_tall_t),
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
LACKS = dict.fromkeys(("beats", "waves", "bounds"), ("locked",))
LACKS |= {"denoiser": tuple(map(str, range(FOLDS)))}


def train_network(network: str, data: Path, sets: list[str]) -> None:
    """Makes the examples of one network, and trains each of the named sets of weights on them."""
    commit = provenance.current_commit()
    print(f"{network}: making examples", flush=True)
    train = TRAINERS[network](data)
    for name in sets:
        held_out = HELD_OUT[name]
        folder = SHIPPED if held_out is None else fold_folder(held_out)
        print(f"{network}: training for {folder}", flush=True)
        weights = train(held_out, SEED)
        statement = {
            "commit": commit,
            "seed": SEED,
            "recipe": f"python -m training {network} --only {name}",
            "libraries": provenance.library_versions(),
            "records": provenance.record_names(RECORDS_READ, held_out),
        }
        provenance.save_weights(folder / f"{network}.npz", weights, statement)
