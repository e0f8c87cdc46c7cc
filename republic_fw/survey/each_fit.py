"""Run a plugin's job on the fit of each star of a survey."""

import json
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from ..common.errors import RepublicError, RepublicWarning
from ..common.lazy_imports import one_thread, progress_bar, require_stores
from ..files.atomic import PathLike, atomic_path, local_path, writing
from ..plugin.base import Corrector
from ..plugin.discovery import create
from ..trends.selection import choose_trends
from .axes import Axes
from .sources import Source
from .stores.tasks import cluster, map_chunks
from .survey import Survey, field_of
from .survey_job import once_for_all


class StarOutcome(NamedTuple):
    """What the job returned for a star; or None, and why it failed."""

    value: Any
    failure: str
    warnings: list[str]


def map_fits(
    survey: Survey,
    job: Callable[[int, str, Any], Any],
    options: Mapping[str, Any],
    *,
    request: Mapping[str, Any],
    journal: PathLike | None = None,
    workers: int | None = None,
    client: Any = None,
    overwrite: bool = False,
    progress: bool = True,
) -> list[StarOutcome]:
    """Call ``job(i, survey.ids[i], survey[i].fit(**options))`` for each star. A bad star stops no other.

    Parameters
    ----------
    job : callable
        It returns something small that JSON can hold.
    options : mapping
        Those of `MultiCameraLightCurve.fit`. Trends are learned once, from the whole survey.
    request : mapping
        By name, whatever else decides the job's answer. A journal is resumed only if none of it has changed.
    journal : path, optional
        A file that records each star as it is finished. An unfinished one is resumed, unless ``overwrite`` is set.
    workers, client : optional
        The size of a Dask cluster to start; or a ``Client`` or a scheduler's address, to join one.
    """
    field = field_of(survey)
    settings = dict(options)
    corrector = create(Corrector, settings.pop("method", "republic"))
    trends = settings.pop("trends", None)
    done: dict[int, StarOutcome] = {}
    with ExitStack() as stack:
        if journal is not None:
            require_stores()
            from .stores.holding import held
            from .stores.request import describe, describe_run

            stack.enter_context(held(path := local_path(journal)))
            done = _resumed(path, describe_run(field, corrector, trends, settings) | describe(**request), overwrite)
        if waiting := [i for i in range(len(survey)) if i not in done]:
            settings |= {"method": corrector, "trends": choose_trends(survey, field, trends, corrector, once_for_all)}
            bar = stack.enter_context(progress_bar(len(survey), progress, len(done)))
            client = stack.enter_context(cluster(workers, client))
            work = ((slice(i, i + 1), field.take(slice(i, i + 1))) for i in waiting)
            for stars, outcome in map_chunks(client, _one_star, (job, settings), work):
                done[stars.start] = outcome
                if journal is not None:
                    with writing(path), path.open("a", encoding="utf-8") as stream:
                        stream.write(json.dumps([stars.start, *outcome]) + "\n")
                bar.update()
    return [done[i] for i in range(len(survey))]


def _resumed(path: Path, request: dict[str, str], overwrite: bool) -> dict[int, StarOutcome]:
    """The stars that a journal holds, under its first line, the request. A line that was cut short is removed."""
    from .stores.request import require_same

    lines = [json.dumps(request)]
    done = {}
    if path.exists() and not overwrite:
        try:
            lines = path.read_text(encoding="utf-8").split("\n")[:-1]
            stored = dict(json.loads(lines[0]))
            done = {i: StarOutcome(*rest) for i, *rest in map(json.loads, lines[1:])}
        except (ValueError, TypeError, IndexError):
            raise RepublicError(f"{path} is damaged. Start again with overwrite=True (--overwrite).") from None
        require_same(path, stored, request)
    with atomic_path(path, True) as temporary:
        temporary.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return done


def _one_star(shared: Any, stars: slice, axes: Axes, source: Source) -> StarOutcome:
    job, options = shared
    survey = Survey(axes, source)
    with warnings.catch_warnings(action="ignore", category=RepublicWarning), one_thread():
        try:
            fit = survey[0].fit(**options)
            return StarOutcome(job(stars.start, survey.ids[0], fit), "", list(fit.diagnostics.warnings))
        except MemoryError:
            raise
        except Exception as error:
            if isinstance(error.__cause__, OSError):  # a full disk is no fault of the star
                raise
            return StarOutcome(None, str(error) if isinstance(error, RepublicError) else repr(error), [])
