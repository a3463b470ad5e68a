"""A folder that receives results: checking it, and moving files in."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from bayescan._common.errors import InputError, listing, warn
from bayescan._report.export.ownership import MANIFEST, manifest_text, our_files
from bayescan._tables.files.guard import check_not_input, check_place, check_replaceable
from bayescan._tables.files.staging import claimed, is_hidden, staging

# The files that each kind of folder cannot do without. The first is in no other kind.
RESULT_FILES = (
    "tables.xlsx", "report.html", "result.bayescan", "map.gpkg", "clusters.csv", "sites.csv",
)  # fmt: skip
POWER_FILES = ("power.csv", "power.png", "analysis.toml")


class Destination:
    """A checked folder. `ours` follows the names of the files in it that bayescan wrote."""

    def __init__(self, folder: Path, ours: set[str]) -> None:
        self.folder = folder
        self.ours = ours

    @contextlib.contextmanager
    def adding(self, *, replaces: bool) -> Iterator[Path]:
        """Stage files, and move them in with a new manifest. `replaces` drops all earlier ones."""
        folder = self.folder
        with staging(folder) as hidden:
            yield hidden
            files = [path for path in hidden.rglob("*") if path.is_file()]
            written = {path.relative_to(hidden).as_posix() for path in files}
            for name in sorted(written - self.ours):
                if (folder / name).exists():
                    warn(
                        f"{folder / name} is not bayescan's, so it was kept, and ours was not "
                        "written."
                    )
                    (hidden / name).unlink()
                    written.remove(name)
            stale = self.ours - written if replaces else set()
            kept = self.ours - written - stale
            homes = dict.fromkeys(kept, folder) | dict.fromkeys(written, hidden)
            (hidden / MANIFEST).write_text(manifest_text(homes))
        for name in stale:
            (folder / name).unlink(missing_ok=True)
        self.ours = kept | written


@contextlib.contextmanager
def destination(
    folder: Path, overwrite: bool, needed: Sequence[str] = RESULT_FILES, *, is_release: bool = False
) -> Iterator[Destination]:
    """Make sure that results can go to a folder, and keep other runs out of it meanwhile."""
    check_place(folder)
    if folder.is_file():
        raise InputError(f"Cannot write in {folder}: it is a file. Name a folder.")
    with claimed(folder):
        earlier = our_files(folder)
        for name in sorted({*earlier, *needed}):
            check_not_input(folder / name)
            check_replaceable(
                folder / name,
                overwrite=True,  # That is asked below, once for the whole folder.
                is_ours=name in earlier,
                otherwise="is a file that bayescan did not write, or that was changed since",
            )
        _check_same_kind(folder, earlier, needed)
        if is_release:
            _check_nothing_else(folder, earlier)
        if earlier and not overwrite:
            raise InputError(
                f"{folder} holds earlier results ({listing(sorted(earlier), 3)}). Choose another "
                "folder, or give overwrite=True to replace them."
            )
        yield Destination(folder, earlier)


def _check_same_kind(folder: Path, earlier: set[str], needed: Sequence[str]) -> None:
    for files in (RESULT_FILES, POWER_FILES):
        if files[0] in earlier and files[0] not in needed:
            raise InputError(
                f"{folder} holds the results of another kind of analysis ({files[0]}). Choose "
                "another folder."
            )


def _check_nothing_else(folder: Path, earlier: set[str]) -> None:
    """Whoever publishes the folder would publish these too."""
    others = []
    for path in sorted([*folder.glob("*"), *folder.glob("figures/*")]):
        name = path.relative_to(folder).as_posix()
        is_figures = name == "figures" and path.is_dir()
        if not (name in earlier or name == MANIFEST or is_figures or is_hidden(path)):
            others.append(name)
    if others:
        raise InputError(
            f"A release goes only into a folder that holds nothing else, and {folder} holds "
            f"{listing(others)}. Choose a new folder."
        )
