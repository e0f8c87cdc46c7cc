"""`Survey.correct` with a store to write to, a cluster to run on, or both."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ..common.errors import RepublicError
from ..common.lazy_imports import progress_bar
from ..files.atomic import PathLike, check_version
from ..plugin.base import Corrector
from ..plugin.discovery import create
from .field import Field
from .result import SurveyResult, collect
from .stores.holding import held
from .stores.request import describe_run, require_same
from .stores.result_store import create_result, fill_result, open_result
from .stores.store import FORMAT_VERSIONS, ChunkWriter, check_store_target, load_trends, read_attributes, store_path
from .stores.tasks import map_chunks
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
    corrector, n_stars = create(Corrector, method), len(field.axes.ids)
    if output is None:
        job = SurveyJob.prepare(field, corrector, trends, settings)
        return collect(field.axes, job, _outcomes(field, job, field.axes.chunks(), None, client), progress)

    with held(target := store_path(output)):
        check_store_target(target, overwrite=True)
        attributes = read_attributes(target)
        if attributes is not None and attributes["kind"] != "result":
            raise RepublicError(f"{output} holds a survey, which results never replace. Choose another name.")
        request = describe_run(field, corrector, trends, settings)
        if attributes is None or overwrite or attributes.get("replacing"):
            job = SurveyJob.prepare(field, corrector, trends, settings)
            create_result(target, field.axes, job, request)
        else:
            check_version(output, attributes["format_version"], FORMAT_VERSIONS["result"])
            require_same(output, attributes["request"], request)
            job = SurveyJob.prepare(field, corrector, load_trends(target, attributes["trends"]) or trends, settings)

        def work(writer: ChunkWriter, chunks: list[slice]) -> None:
            with progress_bar(n_stars, progress, n_stars - sum(part.stop - part.start for part in chunks)) as bar:
                for stars, _ in _outcomes(field, job, chunks, writer, client):
                    bar.update(stars.stop - stars.start)

        fill_result(target, field.axes.chunks(), work)
        return SurveyResult(*open_result(target))


def _outcomes(
    field: Field, job: SurveyJob, chunks: list[slice], writer: ChunkWriter | None, client: Any
) -> Iterator[tuple[slice, Any]]:
    work = ((stars, (writer, *job.work(field, stars))) for stars in chunks)
    return map_chunks(client, _correct_chunk, replace(job, mask=None), work)


def _correct_chunk(job: SurveyJob, stars: slice, writer: ChunkWriter | None, *work: Any) -> Outcome | None:
    """A worker writes its own results, so that they never pass through the client."""
    if writer is None:
        return job.run(*work)
    writer.check()
    writer.write(stars, job.run(*work))
    return None
