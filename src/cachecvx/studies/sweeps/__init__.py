"""Solve a problem file at every point of a grid of its keys."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache, partial
from itertools import product
from os import PathLike
from typing import Any

from cachecvx.base.errors import InputError
from cachecvx.files.problems import ProblemFile, load_problem
from cachecvx.studies import batch
from cachecvx.studies.sweeps import grid, points
from cachecvx.studies.sweeps.table import Sweep

__all__ = ["Sweep", "sweep"]


def sweep(
    problem: str | PathLike[str] | ProblemFile,
    vary: Mapping[str, Sequence[Any]],
    *,
    methods: str | Iterable[str] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | PathLike[str] | None = None,
    **solve_options: Any,
) -> Sweep:
    """Solve by each method at every combination of the values in `vary`, whose keys are as for `--set`.

    `methods` is by default the file's own. The work goes to `jobs` processes, by default one for each core, or
    to the Dask cluster at the address `scheduler`. A point that fails is a row with an `error`. Finished points
    are added to the file `checkpoint`, and those that it holds for the same inputs are not solved again.

        cc.sweep("wen-general", {"popularity.zipf": [0.4, 0.8]}, methods=["global", "most-popular"])
    """
    if not isinstance(problem, str | PathLike | ProblemFile):
        raise InputError("problem must be a path, the name of a ready problem, or what load_problem returns")
    source = problem if isinstance(problem, ProblemFile) else load_problem(problem)
    file = ProblemFile(source.data, source.folder.resolve())
    names = grid.method_names(methods)
    axes = grid.axes(vary, len(names))
    options = {key: value for key, value in solve_options.items() if value is not None}
    grid.check(file, axes, names, options)
    if checkpoint is not None and (functions := [key for key, value in options.items() if callable(value)]):
        raise InputError(f"{functions[0]} is a function, which a checkpoint cannot tell from another")

    digest = cache(partial(points.digest, file.folder))
    shared, inputs = batch.fingerprint(file.data, grid.as_data(options)), points.inputs(file.data, digest)
    calls, cases = {}, []
    for values in product(*axes.values()):
        changes = dict(zip(axes, values, strict=True))
        read = inputs | points.inputs(changes, digest)
        for method in names:
            key = batch.fingerprint(shared, changes, method, read)
            calls[key] = partial(points.solve, file, changes, method, options, read)
            cases.append((key, changes | {"method": method or grid.own_method(file, changes)}))
    done, resumed = batch.run(calls, "sweeping", jobs=jobs, scheduler=scheduler, checkpoint=checkpoint)
    return Sweep.of(file.data, axes, options, [case | done[key] for key, case in cases], resumed)
