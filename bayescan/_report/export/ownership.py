"""Which files in a folder bayescan wrote, and so may replace."""

import hashlib
import json
import re
import zipfile
from pathlib import Path

MANIFEST = ".bayescan.json"
_NAME = re.compile(r"(figures/)?\w[\w-]*\.\w+")
# The first release kept no manifest. These are its files, and how each of its tables starts.
_FIRST_RELEASE = re.compile(
    r"report\.html|result\.bayescan|tables\.xlsx|map\.gpkg"
    r"|figures/(maps?|(survival|curves|values)_\d|mean_curves|spider|time_profile|variance|frailties"
    r"|null_distribution|exceedance|hazard_ratios|baseline_hazard|predictive_check|posteriors)\.png"
)
_FIRST_HEADERS = {
    "clusters.csv": r"(model,)?cluster,",
    "sites.csv": r".*,(cluster,significant,|cluster_\w+|p_positive,)",
    "covariates.csv": r"term,mean,sd,",
    "marginal_likelihoods.csv": r"model,log_marginal_h0,",
    "loo.csv": r"model,rank,",
}


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def manifest_text(folders: dict[str, Path]) -> str:
    """`folders` says where each file is now."""
    return json.dumps({name: digest(folders[name] / name) for name in sorted(folders)}, indent=1)


def our_files(folder: Path) -> set[str]:
    """Those that an export wrote, and that nobody has changed since."""
    try:
        if not (folder / MANIFEST).exists():
            return _of_the_first_release(folder)
        listed = json.loads((folder / MANIFEST).read_text())
        present = [name for name in listed if _NAME.fullmatch(name) and (folder / name).is_file()]
        # Merely opening a GeoPackage in a GIS can change its bytes.
        return {
            name for name in present if name == "map.gpkg" or digest(folder / name) == listed[name]
        }
    except (OSError, ValueError, TypeError, KeyError, zipfile.BadZipFile):
        return set()


def _of_the_first_release(folder: Path) -> set[str]:
    with zipfile.ZipFile(folder / "result.bayescan") as archive:
        archive.getinfo("bayescan.json")
    paths = [*folder.glob("*"), *folder.glob("figures/*")]
    names = {
        name
        for path in paths
        if _FIRST_RELEASE.fullmatch(name := path.relative_to(folder).as_posix())
    }
    for name, header in _FIRST_HEADERS.items():
        if (folder / name).is_file():
            with (folder / name).open(encoding="utf-8", errors="replace") as file:
                names |= {name} if re.match(f"\ufeff{header}", file.readline(9999)) else set()
    return names
