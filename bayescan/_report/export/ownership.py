"""Which files in a folder bayescan wrote, and so may replace."""

import contextlib
import hashlib
import json
import re
import sqlite3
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


def _map_layers(path: Path) -> dict[str, str]:
    """For each table of a GeoPackage, a hash of its columns and rows."""
    layers = {}
    address = f"{path.resolve().as_uri()}?immutable=1"
    with contextlib.closing(sqlite3.connect(address, uri=True)) as database:
        tables = database.execute("SELECT name, sql FROM sqlite_master WHERE type = 'table'")
        for name, definition in tables.fetchall():
            if name.startswith(("gpkg_", "rtree_", "sqlite_")):
                continue
            content = hashlib.sha256(definition.encode())
            quoted = name.replace('"', '""')
            for row in database.execute(f'SELECT * FROM "{quoted}"'):
                content.update(repr(row).encode())
            layers[name] = content.hexdigest()
    return layers


def _fingerprint(path: Path) -> str:
    """Merely opening a GeoPackage in a GIS can change its bytes, so there the content counts."""
    if path.suffix != ".gpkg":
        return digest(path)
    try:
        layers = json.dumps(_map_layers(path), sort_keys=True)
    except sqlite3.Error:
        return digest(path)
    return hashlib.sha256(layers.encode()).hexdigest()


def manifest_text(folders: dict[str, Path]) -> str:
    """`folders` says where each file is now."""
    fingerprints = {name: _fingerprint(folders[name] / name) for name in sorted(folders)}
    return json.dumps(fingerprints, indent=1)


def _is_unchanged(path: Path, recorded: str) -> bool:
    pending_edits = path.with_name(f"{path.name}-wal")
    if pending_edits.exists() and pending_edits.stat().st_size:
        return False
    # Release 0.1 recorded the bytes of a GeoPackage too.
    return _fingerprint(path) == recorded or digest(path) == recorded


def our_files(folder: Path) -> set[str]:
    """Those that an export wrote, and that nobody has changed since."""
    try:
        if not (folder / MANIFEST).exists():
            return _of_an_early_power_study(folder) or _of_the_first_release(folder)
        listed = json.loads((folder / MANIFEST).read_text())
        present = [name for name in listed if _NAME.fullmatch(name) and (folder / name).is_file()]
        return {name for name in present if _is_unchanged(folder / name, listed[name])}
    except (OSError, ValueError, TypeError, KeyError, zipfile.BadZipFile, sqlite3.Error):
        return set()


def _starts_with(path: Path, pattern: str) -> bool:
    if not path.is_file():
        return False
    with path.open(encoding="utf-8", errors="replace") as file:
        return re.match(pattern, file.read(9999)) is not None


def _of_an_early_power_study(folder: Path) -> set[str]:
    """Release 0.1 kept no manifest of these."""
    if not _starts_with(folder / "power.csv", "\ufeff.*method,test,n_datasets,"):
        return set()
    names = {"power.csv"}
    if (folder / "power.png").is_file():
        names.add("power.png")
    if _starts_with(folder / "analysis.toml", '# bayescan run .*\ncommand = "power"'):
        names.add("analysis.toml")
    return names


def _of_the_first_release(folder: Path) -> set[str]:
    with zipfile.ZipFile(folder / "result.bayescan") as archive:
        archive.getinfo("bayescan.json")
    paths = [*folder.glob("*"), *folder.glob("figures/*")]
    present = {path.relative_to(folder).as_posix() for path in paths}
    names = set(filter(_FIRST_RELEASE.fullmatch, present))
    if "map.gpkg" in names and len(_map_layers(folder / "map.gpkg")) > 1:
        names.remove("map.gpkg")
    for name, header in _FIRST_HEADERS.items():
        if _starts_with(folder / name, f"\ufeff{header}"):
            names.add(name)
    return names
