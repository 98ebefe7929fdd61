"""One request to the set-up's pages: its draft, its form, and the frame around its answer."""

from dataclasses import dataclass
from typing import Self

from fastapi import Request, Response
from starlette.datastructures import UploadFile

from clscore.channel.certificates import MAX_FILE_BYTES
from clscore.errors import Failure, InputError
from steuerbox.runtime.box import Box
from steuerbox.setup.draft import Draft
from steuerbox.setup.questions import as_pem
from steuerbox.setup.steps import is_open, steps_of
from steuerbox_web.forms import Form
from steuerbox_web.pages import render


@dataclass(frozen=True)
class Visit:
    request: Request
    draft: Draft
    box: Box | None
    """None at the first start."""

    @classmethod
    def of(cls, request: Request) -> Self:
        state = request.app.state
        draft, box = Draft(state.config_path, getattr(state, "listen", None)), getattr(state, "box", None)
        if box is not None:
            try:
                draft.broken_seal = box.recording.metrology.seal().mismatch
            except Failure:
                draft.broken_seal = None  # the key is away, and without it no seal can be renewed
        return cls(request, draft, box)

    @property
    def is_post(self) -> bool:
        return self.request.method == "POST"

    async def form(self) -> Form:
        """A file is a certificate, and becomes its field's text."""
        async with self.request.form() as posted:
            form = Form(
                {name: value for name, value in posted.multi_items() if isinstance(value, str) and value}
            )
            for name, upload in posted.items():
                if isinstance(upload, UploadFile) and upload.filename:
                    try:
                        form.values[name] = as_pem(await upload.read(MAX_FILE_BYTES), upload.filename[:80])
                    except InputError as error:
                        form.reject(name, str(error))
        return form

    def page(self, template: str, current: str, form: Form | None = None, **values: object) -> Response:
        """`current` is the step to mark in the list."""
        steps = [(step, is_open(step, self.draft)) for step in steps_of(self.draft)]
        status = 422 if form is not None and form.errors else 200
        frame = {"draft": self.draft, "steps": steps, "current": current, "form": form or Form()}
        return render(self.request, f"setup/{template}.html", status, **frame, **values)
