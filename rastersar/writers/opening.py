"""What a result leads with, in its report and in its QGIS project alike."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from rastersar.model.misfit import is_rejection


@dataclass(frozen=True)
class Opening:
    title: str
    subtitle: str
    finding: str
    lead: Sequence[str] = ()  # Sentences that come before the finding.
    alert: str = ""  # That the data reject the form, which comes before all else.
    instead: str = ""  # The command to run then.

    def others(self, warnings: Iterable[str]) -> list[str]:
        """The warnings that the alert does not already give, each once."""
        return [w for w in dict.fromkeys(warnings) if not (self.alert and is_rejection(w))]
