"""The evidence's pages, routes and exports. Box and backend show the same, each from its own archive."""

import json
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import Annotated, Literal, Protocol
from urllib.parse import urlencode

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from fastapi.responses import StreamingResponse
from markupsafe import Markup

from clscore.causes import restored
from clscore.csv_export import CsvStyle
from clscore.messages.base import Name
from clscore.messages.evidence import (
    FILE_START,
    EvidenceReport,
    Intervention,
    Sample,
    SignedText,
    exceeds,
    file_end,
)
from clscore.records.signing import evidence_text
from clscore.times import Instant, from_wall_clock
from steuerbox_web.charts import Series, Span, chart, extremes
from steuerbox_web.formats import kw
from steuerbox_web.forms import Form
from steuerbox_web.i18n import _
from steuerbox_web.pages import render
from steuerbox_web.paging import Limit, Offset

_ON_A_PAGE = 50
_SAMPLES_IN_A_CHART = 1440
_BATCH = 500
_REPORTS_IN_A_BATCH = 50
_DOUBTS_ON_A_PAGE = 5
_MINUTE = timedelta(minutes=1)
_EVER = datetime.fromtimestamp(0, UTC)
_COLUMNS = ["box", *(name for name in Intervention.model_fields if not name.endswith("_cause")), "signature"]

Signature = Literal["signed", "unsigned", "incomplete", "wrong"]


class _CsvDownload(StreamingResponse):
    media_type = "text/csv"


class _LinesDownload(StreamingResponse):
    media_type = "application/jsonl"


class BoxIntervention(Intervention):
    box: str
    signature: Signature


@dataclass(frozen=True)
class Selection:
    box: Name | None = None
    id: Name | None = None
    start: Instant | None = None
    end: Instant | None = None


class Archive(Protocol):
    """Holds only what the one who asks may see."""

    async def interventions(self, chosen: Selection, limit: int, offset: int) -> list[BoxIntervention]:
        """Newest first."""

    async def samples(self, of: BoxIntervention, start: datetime, limit: int) -> list[Sample]:
        """Oldest first."""

    async def reports(self, of: BoxIntervention, limit: int, offset: int) -> list[SignedText]:
        """By revision."""


Chosen = Annotated[Selection, Depends()]
Spreadsheet = Annotated[Literal["de", "en"] | None, Query(description="For Excel in this language.")]


def evidence_router(
    archive_of: Callable[..., Awaitable[Archive]], guard: object, *, is_fleet: bool
) -> APIRouter:
    """`archive_of` is a dependency, and `guard` comes from `require_role`."""
    router = APIRouter(tags=["evidence"], dependencies=[guard])  # type: ignore[list-item]
    the_archive = Depends(archive_of)

    @router.get("/api/v1/interventions")
    async def list_interventions(
        chosen: Chosen,
        limit: Limit = 100,
        offset: Offset = 0,
        archive: Archive = the_archive,
    ) -> list[BoxIntervention]:
        """Newest first, of those that reach into the time from `start` to `end`."""
        return await archive.interventions(chosen, limit, offset)

    @router.get("/api/v1/interventions.csv", response_class=_CsvDownload)
    async def export_interventions(
        chosen: Chosen, spreadsheet: Spreadsheet = None, archive: Archive = the_archive
    ) -> Response:
        """One row for each intervention."""
        style = CsvStyle.for_spreadsheet(spreadsheet)
        return _download("interventions.csv", _intervention_rows(archive, chosen, style))

    @router.get("/api/v1/interventions/samples.csv", response_class=_CsvDownload)
    async def export_samples(
        chosen: Chosen, spreadsheet: Spreadsheet = None, archive: Archive = the_archive
    ) -> Response:
        """One row for each minute of each intervention."""
        return _download("samples.csv", _sample_rows(archive, chosen, CsvStyle.for_spreadsheet(spreadsheet)))

    @router.get("/api/v1/interventions/signed.jsonl", response_class=_LinesDownload)
    async def export_signed(chosen: Chosen, archive: Archive = the_archive) -> Response:
        """Every report of each intervention as its box signed it, for `steuerbox verify`."""
        return _download("evidence.jsonl", _signed_lines(archive, chosen), _LinesDownload)

    @router.get("/evidence", include_in_schema=False)
    async def show_list(
        request: Request, page: Annotated[int, Query(ge=1, le=10**6)] = 1, archive: Archive = the_archive
    ) -> Response:
        form = Form({name: request.query_params.get(name) for name in ("box", "first_day", "last_day")})
        chosen = _read_selection(form)
        offset = (page - 1) * _ON_A_PAGE
        found = [] if form.errors else await archive.interventions(chosen, _ON_A_PAGE + 1, offset)
        return render(
            request,
            "evidence/list.html",
            422 if form.errors else 200,
            form=form,
            is_fleet=is_fleet,
            interventions=found[:_ON_A_PAGE],
            page=page,
            has_more=len(found) > _ON_A_PAGE,
            selection=urlencode({key: value for key, value in vars(chosen).items() if value}),
            shown=found[0] if found else None,
            **await _chart(archive, found[0], _EVER) if found else {},
        )

    @router.get("/evidence/{box}/{intervention_id}", include_in_schema=False)
    async def show_one(
        request: Request,
        box: Name,
        intervention_id: Name,
        start: Instant = _EVER,
        archive: Archive = the_archive,
    ) -> Response:
        if not (found := await archive.interventions(Selection(box, intervention_id), 1, 0)):
            raise HTTPException(404, _("There is no such intervention."))
        drawn = await _chart(archive, found[0], start)
        return render(request, "evidence/one.html", 200, is_fleet=is_fleet, shown=found[0], **drawn)

    return router


def _read_selection(form: Form) -> Selection:
    box = form.text("box", longest=64, required=False)
    if box and not (box.isascii() and box.replace("-", "").replace("_", "").isalnum() and box[0].isalnum()):
        form.reject("box", _("Enter the id of a box."))
    return Selection(box, None, _midnight(form, "first_day", 0), _midnight(form, "last_day", 1))


def _midnight(form: Form, name: str, days_later: int) -> datetime | None:
    if (text := form.text(name, required=False)) is None:
        return None
    try:
        if 1970 < (day := date.fromisoformat(text)).year < 2199:
            return from_wall_clock(datetime.combine(day + timedelta(days=days_later), time()))
    except ValueError:
        pass
    form.reject(name, _("Enter a date."))
    return None


async def _chart(archive: Archive, shown: BoxIntervention, start: datetime) -> dict[str, object]:
    samples = await archive.samples(shown, start, _SAMPLES_IN_A_CHART + 1)
    next_start = samples.pop().at if len(samples) > _SAMPLES_IN_A_CHART else None
    return {"chart": _power_chart(shown, samples), "doubts": _doubts(samples), "next_start": next_start}


def _doubts(samples: Sequence[Sample]) -> list[tuple[str, int]]:
    """The most frequent, each with its number of samples."""
    doubts = Counter(restored(each.doubt, each.doubt_cause) for each in samples if each.doubt)
    return doubts.most_common(_DOUBTS_ON_A_PAGE)


def _power_chart(shown: Intervention, samples: Sequence[Sample]) -> Markup:
    ends = [sample.at for sample in samples[1:]] + [sample.at + _MINUTE for sample in samples[-1:]]
    spans = [
        # A gap of more than a minute is a time in which the box was off.
        Span(sample.at, end if end - sample.at < 1.5 * _MINUTE else sample.at + _MINUTE, sample.power_w)
        for sample, end in zip(samples, ends, strict=True)
        if sample.power_w is not None
    ]
    proven_at = {sample.at for sample in samples if sample.is_proof}
    proven = [span for span in spans if span.start in proven_at]
    kept = [span for span in proven if not exceeds(span.value, shown.limit_w)]
    above = [span for span in proven if exceeds(span.value, shown.limit_w)]
    series = [
        Series(_("Measured power"), kept, "accent", "bars"),
        Series(_("Above the limit"), above, "danger", "bars"),
        Series(_("In doubt"), [span for span in spans if span.start not in proven_at], "plain", "bars"),
    ]
    if spans and shown.limit_w is not None:
        limit = Span(spans[0].start, spans[-1].end, shown.limit_w)
        series.append(Series(_("at most %(power)s", power=kw(shown.limit_w)), [limit], "plain", "dashed"))
    return chart(series, _("Chart of the limit and the measured power"), labels=extremes(proven, kw))


def _download(
    name: str, content: AsyncIterator[str], kind: type[StreamingResponse] = _CsvDownload
) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return kind(content, headers=headers)


async def _batches(archive: Archive, chosen: Selection) -> AsyncIterator[list[BoxIntervention]]:
    offset, last = 0, set[tuple[str, str]]()
    while batch := await archive.interventions(chosen, _BATCH, offset):
        # One that begins during the export moves the others down.
        yield [each for each in batch if (each.box, each.id) not in last]
        offset, last = offset + len(batch), {(each.box, each.id) for each in batch}


async def _intervention_rows(archive: Archive, chosen: Selection, style: CsvStyle) -> AsyncIterator[str]:
    yield style.header(_COLUMNS)
    async for batch in _batches(archive, chosen):
        yield style.rows([getattr(each, column) for column in _COLUMNS] for each in batch)


async def _signed_lines(archive: Archive, chosen: Selection) -> AsyncIterator[str]:
    yield f"{FILE_START}\n"
    count = 0
    async for batch in _batches(archive, chosen):
        for each in batch:
            async for reports in _reports(archive, each):
                count += len(reports)
                yield "".join(f"{json.dumps(report._asdict())}\n" for report in reports)
    yield f"{file_end(count)}\n"


async def _reports(archive: Archive, of: BoxIntervention) -> AsyncIterator[list[SignedText]]:
    offset = 0
    while reports := await archive.reports(of, _REPORTS_IN_A_BATCH, offset):
        yield reports
        offset += len(reports)
    if not offset:  # Release 0.1.0 kept none, and the file must not pass over its interventions.
        yield [SignedText(evidence_text(of.box, EvidenceReport(intervention=of, revision=0)))]


async def _sample_rows(archive: Archive, chosen: Selection, style: CsvStyle) -> AsyncIterator[str]:
    yield style.header(["box", "id", "target", "at", "limit_w", "power_w", "doubt"])
    async for batch in _batches(archive, chosen):
        for each in batch:
            start = chosen.start or _EVER
            while samples := await archive.samples(each, start, _BATCH):
                wanted = [sample for sample in samples if chosen.end is None or sample.at < chosen.end]
                yield style.rows(
                    [each.box, each.id, each.target, s.at, each.limit_w, s.power_w, s.doubt] for s in wanted
                )
                if len(wanted) < _BATCH:
                    break
                start = wanted[-1].at + timedelta(milliseconds=1)
