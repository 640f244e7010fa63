"""The forms that an answer can take, and how a request picks one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

from starlette.responses import Response

from awm.cartography import svg
from awm.errors import BadInput, quoted
from awm.formats import awml_writer, columns, csv, geojson
from awm.model.answers import Answer
from awm.model.objects import DECODED, Column
from service_interface.slices import SlicedResponse
from service_interface.work import MANY_OBJECTS, off_loop_if


@dataclass(frozen=True)
class Renderer:
    """A form of answer, and the content that writing it reads."""

    media_type: str
    needs: frozenset[Column]
    write: Callable[[Answer], bytes | list[bytes]]
    """Gives the document, whole or in pieces."""
    joins_bytes: bool = False

    async def respond(self, answer: Answer) -> Response:
        """Write an answer, in a thread if that is worth it."""
        is_ready = self.joins_bytes and answer.objects.holds(self.needs)
        written = await off_loop_if(len(answer.objects) > MANY_OBJECTS * (10 if is_ready else 1), self.write, answer)
        return SlicedResponse(
            [written] if isinstance(written, bytes) else written, answer_headers(answer), self.media_type
        )


def answer_headers(answer: Answer) -> dict[str, str]:
    """Say in headers what CSV cannot say in its body: that a source is missing, or that a page follows."""
    headers = {"Nexus-Complete": str(answer.complete).lower(), "Vary": "Accept"}
    if answer.valid_within_m is not None:
        headers["Nexus-Valid-Within-Metres"] = f"{answer.valid_within_m:.2f}"
    return headers | ({"Nexus-Next": answer.next} if answer.next else {})


RENDERERS = {
    "awml": Renderer("application/xml", frozenset({Column.AWML}), awml_writer.answer_pieces, joins_bytes=True),
    "geojson": Renderer("application/geo+json", DECODED, geojson.write_answer),
    "json": Renderer("application/json", DECODED, geojson.write_answer),
    "csv": Renderer("text/csv", DECODED, csv.write_answer),
    "svg": Renderer("image/svg+xml", DECODED, svg.write_answer),
}
_BY_MEDIA_TYPE = {renderer.media_type: name for name, renderer in RENDERERS.items()} | {
    "text/xml": "awml",
    "application/gml+xml": "awml",
    columns.MEDIA_TYPE: "columns",
}


@lru_cache(maxsize=256)
def negotiate(form: str | None, accept: str) -> str:
    """Name the form that `?f=` asks for, or else the best that `Accept` allows, or else AWML."""
    if form is not None:
        if form.lower() not in RENDERERS:
            raise BadInput(f"f must be one of {', '.join(RENDERERS)}, not {quoted(form)}")
        return form.lower()
    offers = []
    for item in accept.lower().replace(" ", "").split(","):
        media_type, _, quality = item.partition(";")
        if name := _BY_MEDIA_TYPE.get(media_type):
            offers.append((quality.partition("q=")[2].rstrip("0.") if "q=" in quality else "1", name))
    return max((offer for offer in offers if offer[0]), key=lambda offer: offer[0], default=("", "awml"))[1]


@lru_cache(maxsize=64)
def renderer_for(form: str, wanted_columns: str = "") -> Renderer:
    """Return a form's renderer. Another Nexus service says which columns it wants."""
    if form != "columns":
        return RENDERERS[form]
    needs = frozenset(column for column in Column if column in wanted_columns.split(",")) or DECODED
    return Renderer(columns.MEDIA_TYPE, needs, partial(columns.write_answer, needs=needs), joins_bytes=True)
