"""What a source says in reply to a question."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from awm.model.answers import SourceStatus


@dataclass(frozen=True)
class Report:
    """Rows of plain values, and where they came from.

    A kind of question subclasses it to hold its rows as columns, or to offer more forms.
    """

    kind: str
    """What the rows are, as a plural that names them in JSON: `tuples`, `groups`."""
    rows: Sequence[Mapping[str, Any]]
    sources: tuple[SourceStatus, ...] = ()
    facts: Mapping[str, Any] = field(default_factory=dict)
    """What else the answer says of itself, such as whether it is exact, or its plan."""
    cut_short: bool = False
    """A deadline ended the work, so rows may be missing."""

    @property
    def complete(self) -> bool:
        return not self.cut_short and not any(source.missing for source in self.sources)

    def written(self, form: str) -> tuple[bytes, str] | None:
        """Return a document and its media type, for a form that this kind writes in its own way."""
        return None
