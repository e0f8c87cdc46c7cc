"""`Survey.correct` with a store to write to, a cluster to run on, or both."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..common.errors import RepublicError
from ..common.lazy_imports import progress_bar
from ..files.atomic import PathLike, check_version
from ..plugin.base import Corrector
from ..plugin.discovery import create
from .field import Field
from .result import SurveyResult, collect
from .stores.request import describe_request
from .stores.result_store import create_result, open_result, set_complete, unfinished, write_chunk
from .stores.store import FORMAT_VERSION, check_store_target, load_trends, read_attributes
from .survey_job import Outcome, SurveyJob


def run(
    field: Field,
    method: object,
    trends: object,
    settings: dict[str, Any],
    output: PathLike | None,
    client: Any,
    overwrite: bool,
    progress: bool,
) -> SurveyResult:
    """Correct the stars that ``output`` does not hold yet."""
    corrector = create(Corrector, method)
    if output is None:
        job = SurveyJob.prepare(field, corrector, trends, settings)
        return collect(field.axes, job, _outcomes(field, job, field.chunks(), None, client), progress)

    target = check_store_target(output, overwrite=True)
    request, attributes = describe_request(field, corrector, trends, settings), read_attributes(target)
    if attributes is not None and attributes["kind"] != "result":
        raise RepublicError(f"{output} holds a survey, which results never replace. Choose another name.")
    if attributes is None or overwrite:
        job, chunks = SurveyJob.prepare(field, corrector, trends, settings), field.chunks()
        create_result(target, field.axes, job, request)
        attributes = read_attributes(target) or {}
    else:
        check_version(output, attributes["format_version"], FORMAT_VERSION)
        if changed := [name for name, digest in request.items() if attributes["request"].get(name) != digest]:
            raise RepublicError(
                f"{output} holds a run with different {' and '.join(changed)}, so it cannot be resumed. Repeat that "
                "run's request, choose another output, or start again with overwrite=True (--overwrite)."
            )
        job = SurveyJob.prepare(field, corrector, load_trends(target, attributes["trends"]), settings)
        chunks = unfinished(target, attributes, field.chunks())
    if chunks and attributes["complete"]:
        set_complete(target, attributes, False)
    with progress_bar(
        len(field.axes.ids), progress, len(field.axes.ids) - sum(part.stop - part.start for part in chunks)
    ) as bar:
        for stars, _ in _outcomes(field, job, chunks, target, client):
            bar.update(stars.stop - stars.start)
    if chunks or not attributes["complete"]:
        set_complete(target, attributes, True)
    return SurveyResult(*open_result(target))


def _outcomes(
    field: Field, job: SurveyJob, chunks: list[slice], target: Path | None, client: Any
) -> Iterator[tuple[slice, Any]]:
    work = ((stars, (target, *job.work(field, stars))) for stars in chunks)
    if client is None:
        return ((stars, _correct_chunk(job, stars, *arguments)) for stars, arguments in work)
    from .stores.cluster import map_chunks

    return map_chunks(client, _correct_chunk, replace(job, mask=None), work)


def _correct_chunk(job: SurveyJob, stars: slice, target: Path | None, *work: Any) -> Outcome | None:
    """A worker writes its own results, so that they never pass through the client."""
    if target is not None and read_attributes(target) is None:
        raise RepublicError(f"A worker cannot see {target}. Put the stores on a file system that all workers share.")
    outcome = job.run(*work)
    if target is None:
        return outcome
    write_chunk(target, stars, outcome)
    return None
