"""A folder with all that a result can write."""

import re
import warnings
from pathlib import Path
from typing import Any

from bayescan._common.errors import InputError, listing
from bayescan._tables.writing import staging, write_csv, write_workbook

_OURS = re.compile(
    r"report\.html|result\.bayescan|tables\.xlsx|map\.gpkg"
    r"|(clusters|sites|covariates|marginal_likelihoods|loo)\.csv"
    r"|figures/(maps?|membership|(survival|curves|values)_\d|mean_curves|spider|time_profile|variance|frailties"
    r"|null_distribution|exceedance|hazard_ratios|baseline_hazard|predictive_check|posteriors)\.png"
)


def check_folder(folder: Path, overwrite: bool) -> list[Path]:
    """Make sure that an export can go there. Return the earlier results that it would replace."""
    with staging(folder):
        earlier = [
            p
            for p in (*folder.glob("*"), *folder.glob("figures/*"))
            if _OURS.fullmatch(p.relative_to(folder).as_posix())
        ]
    if earlier and not overwrite:
        raise InputError(
            f"{folder} holds earlier results "
            f"({listing(sorted(p.name for p in earlier), 3)}). Choose "
            "another folder, or give overwrite=True to replace them."
        )
    return earlier


def export(result: Any, folder: Path, overwrite: bool) -> Path:
    from pyogrio.errors import DataLayerError, DataSourceError

    from bayescan._report.page import pictures, render

    earlier, page, tables = check_folder(folder, overwrite), result._page(), result._tables()
    drawn = pictures(page)
    with staging(folder) as hidden:
        result._write(hidden / "result.bayescan")
        (hidden / "report.html").write_text(render(page, drawn), encoding="utf-8")
        write_workbook(tables, hidden / "tables.xlsx")
        for name, table in tables.items():
            write_csv(table, hidden / f"{name}.csv")
        (hidden / "figures").mkdir()
        for name, picture in drawn.items():
            (hidden / "figures" / f"{name}.png").write_bytes(picture)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "'crs' was not provided")
                layer = result.to_geodataframe().reset_index()
                layer.to_file(hidden / "map.gpkg", layer="sites", VERSION="1.2", FID="gpkg_row")
        except (DataLayerError, DataSourceError) as error:
            raise OSError(str(error)) from error
        written = {folder / path.relative_to(hidden) for path in hidden.rglob("*")}
    for stale in set(earlier) - written:
        stale.unlink()
    return folder
