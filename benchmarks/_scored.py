"""The accuracy rows of the scorecard: their circuits, devices and calls."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import _clocked
import _deep
import molecules
import numpy as np
from _harness import IDEAL, Bench, combine, native
from _tuned_zne import TunedZNE

import vncdr
from vncdr.benchmarks import NoisyDevice

SHOTS, DRAWS, RIVAL_DRAWS = 10**6, 6, 200
_WITHIN_ONE_SIGMA = 0.683
FAULTS = {"pulse_error": 0.008, "preparation_error": 0.015, "heating": 0.01}
#: The molecule's file, in the folder of third-party data.
MOLECULE = Path("molecules") / molecules.FILES["H3+"]


class Trial(NamedTuple):
    """Some draws of shots for one circuit on one device, and the rival's usual error there."""

    bench: Bench
    results: list[vncdr.Result]
    rival: float


class Row(NamedTuple):
    """Rows with the same ``family`` have the same circuits and devices, but for the faults.

    Attributes:
        family: Sets the seeds.
        cells: The arguments of ``trial`` ahead of the seed.
        instances: Of each cell.
        trial: Runs one instance.
        reference: The row whose error this one's is set beside, if any.
    """

    family: int
    cells: list[tuple[Any, ...]]
    instances: int
    trial: Callable[..., Trial]
    reference: str | None = None


def with_counts(bench: Bench, seed: int) -> Trial:
    experiment = bench.piloted(True, shots=SHOTS, random_state=seed)
    return Trial(bench, [bench.run_with_counts(experiment) for _ in range(DRAWS)], _rival(bench))


def _rival(bench: Bench) -> float:
    """Tuned ZNE is spared the three faults, and the rare wild values of a sum that crosses 0."""
    rival, bench.rng = TunedZNE(bench), np.random.default_rng(0)
    errors = [abs(rival(SHOTS) - bench.exact) for _ in range(RIVAL_DRAWS)]
    return float(np.quantile(errors, _WITHIN_ONE_SIGMA))


def clocked(workload: str, device: str, seed: int) -> Trial:
    return with_counts(Bench(*_clocked.setting(workload, device, seed), seed), seed)


def uneven(workload: str, error: float, seed: int) -> Trial:
    device = NoisyDevice.uneven(error, seed)
    return with_counts(Bench(*_deep.instance(workload, seed, 6), device, seed), seed)


def _chain(workload: str, seed: int, longer: float, faults: tuple[str, ...]) -> Bench:
    circuit, observable = _clocked.logical(workload, seed, 4, longer)
    device = replace(NoisyDevice.uneven(0.004, seed), **{name: FAULTS[name] for name in faults})
    return Bench(native(circuit), observable, device, seed)


def faulty(faults: tuple[str, ...], workload: str, longer: float, seed: int) -> Trial:
    return with_counts(_chain(workload, seed, longer, faults), seed)


def with_floats(
    has_observable: bool, shots: int | None, workload: str, longer: float, seed: int
) -> Trial:
    """An executor that returns the sum, under pulse errors. With no shots it is exact."""
    bench = _chain(workload, seed, longer, ("pulse_error",))
    options: Any = {"shots": shots, "random_state": seed}
    if has_observable:
        experiment = bench.piloted(False, **options)
    else:

        def simulator(circuit: Any) -> float:
            return IDEAL.expectation(circuit, bench.observable)

        experiment = bench.piloted(False, observable=None, simulator=simulator, **options)
    values, each = bench.values(experiment), shots and np.array(experiment.shots)[:, None]
    sums = [bench.sample(values, each) @ bench.weights for _ in range(DRAWS if shots else 1)]
    return Trial(bench, [combine(experiment, list(own)) for own in sums], _rival(bench))


def molecule(folder: Path, name: str, seed: int) -> Trial:
    """At 10⁷ shots. Tuned ZNE is built for one basis, so the rival is amplified ZNE."""
    problem = molecules.molecule(folder / MOLECULE, 1, None)
    bench = Bench(*problem, NoisyDevice.uneven(0.003, seed), seed)
    experiment = bench.piloted(True, shots=molecules.SHOTS, random_state=seed)
    results, peers = (
        [bench.run_with_counts(experiment) for _ in range(DRAWS)],
        molecules.Peers(bench),
    )
    errors = np.array([peers.amplified_zne() for _ in range(60)]) - bench.exact
    return Trial(bench, results, float(np.sqrt(np.mean(errors**2))))


def rows(folder: Path) -> dict[str, Row]:
    """The molecule is left out if the folder does not have it."""
    heron, eagle = (list(product(_clocked.WORKLOADS, own)) for own in _clocked.FAMILIES.values())
    chains, sound = list(product(_clocked.WORKLOADS, (0.5, 1))), "chains, no fault"
    found = {
        "clocked, Heron": Row(0, heron, 3, clocked),
        "clocked, Eagle": Row(1, eagle, 4, clocked),
        "uneven": Row(2, list(product(_deep.WORKLOADS, (0.004, 0.01))), 4, uneven),
        sound: Row(3, chains, 6, partial(faulty, ())),
    }
    for name, faults in {**{name: (name,) for name in FAULTS}, "all three": (*FAULTS,)}.items():
        found[f"chains, {name}"] = Row(3, chains, 6, partial(faulty, faults), sound)
    deeper, small = (list(product(_clocked.WORKLOADS, [longer])) for longer in (1.5, 0.3))
    for name, cells, shots in (
        ("deep, floats", deeper, SHOTS),
        ("deep, exact floats", deeper, None),
        ("small, exact floats", small, None),
    ):
        found[name] = Row(4, cells, 6, partial(with_floats, True, shots))
        found[f"{name}, no observable"] = Row(4, cells, 6, partial(with_floats, False, shots), name)
    if (folder / MOLECULE).exists():
        found["H3+"] = Row(5, [("H3+",)], 12, partial(molecule, folder))
    return found
