"""What a dry run prints."""

from __future__ import annotations

from typing import Any

from bayescan._common.errors import counted
from bayescan._inference.dry_run import Understood
from bayescan._report.presenter import headcount_text
from bayescan._report.text.layout import as_text
from bayescan._report.text.wording import Section, with_notes


class Preview:
    def __init__(self, understood: Understood) -> None:
        study = understood.study
        settings = understood.settings
        self._notes = understood.notes
        self._facts = {
            "Method": study.about.title,
            "Map": repr(study.sites).removeprefix("<Sites: ").removesuffix(">"),
            "Data": headcount_text(study),
            **study.overview(),
            "Search": (
                f"{settings.windows._words(study.limited)}; "
                f"{counted(settings.n_replicates, 'replicate')}"
            ),
        }

    def to_dict(self) -> dict[str, Any]:
        warnings = [note.text for note in self._notes.doubts]
        return {
            "dry_run": True,
            "understood": self._facts,
            "notes": self._notes.remarks,
            "warnings": warnings,
        }

    def __str__(self) -> str:
        facts = Section(
            "What was understood", [[f"{name}: {text}." for name, text in self._facts.items()]]
        )
        return str(as_text("Dry run: nothing was fitted", with_notes([facts], self._notes)))
