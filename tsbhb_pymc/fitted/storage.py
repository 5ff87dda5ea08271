"""Saved fits: one netCDF file, with no pickle. docs/saved-fits.md describes the format."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict
from importlib.util import find_spec
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tsbhb_pymc.core.calibration import Calibration
from tsbhb_pymc.core.statistics import ItemStats
from tsbhb_pymc.inference.priors import Prior
from tsbhb_pymc.messages import InputError, announce
from tsbhb_pymc.models.dynamic import DynamicTSBHB
from tsbhb_pymc.models.fit import Fit
from tsbhb_pymc.models.tsbhb import TSBHB
from tsbhb_pymc.panel.calendar import Calendar
from tsbhb_pymc.panel.sparse import Names, Panel
from tsbhb_pymc.reading.formats.files import existing
from tsbhb_pymc.version import __version__
from tsbhb_pymc.writing.tables import atomic

if TYPE_CHECKING:
    import xarray as xr

FORMAT = "tsbhb-pymc fit"
FORMAT_VERSION = 1
_MODELS = {"TSBHB": TSBHB, "DynamicTSBHB": DynamicTSBHB}
_SIGNATURE = b"\x89HDF"

Variables = dict[str, tuple[Any, np.ndarray]]  # dimensions and values, by name


def save(fit: Fit, path: str | PathLike[str]) -> None:
    """Do the work of `Fit.save`."""
    import xarray as xr

    posterior = fit._posterior
    groups: dict[str, Any] = _panel_groups(fit._joined) | {
        "statistics": {k: ("item", x) for k, x in vars(posterior.stats).items()}
        | {"group": ("item", posterior.group)},
        "hyperparameters": {k: (("draw", "group"), x) for k, x in posterior.draws.items()},
        "state": {k: _own_dimensions(k, x) for k, x in posterior.state.items()},
        "inference": {k: _own_dimensions(k, x) for k, x in fit._record.items()},
    }
    metadata = {
        "model": type(fit.model).__name__,
        "options": vars(fit.model),
        "method": fit.method,
        "groups": fit._groups,
        "hyperparameters": list(posterior.draws),
        "notices": fit.notices,
        "seconds": fit.seconds,
        "centre": fit._centre,
        "whole": fit._whole,
        "updated": fit._updated,
        "calibration": fit.calibration,
        "panel": _panel_metadata(fit._joined),
    }
    tree = xr.DataTree.from_dict({name: xr.Dataset(group) for name, group in groups.items()})
    tree.attrs = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "metadata": json.dumps(metadata, default=_plain),
    }
    tree.attrs["checksum"] = _checksum(tree)
    with atomic(path) as draft:
        tree.to_netcdf(draft, engine="h5netcdf")


def load(path: str | PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : path

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        If the file is damaged, is not a saved fit, or comes from a newer release.
    """
    tree = _read(path)
    metadata = json.loads(tree.attrs["metadata"])
    arrays = {
        name: {str(k): x.to_numpy() for k, x in tree[name].data_vars.items()} for name in tree
    }
    options = metadata["options"]
    options["priors"] = {
        name: Prior(prior["distribution"], **dict(prior["parameters"]))
        for name, prior in options["priors"].items()
    }
    model = _MODELS[metadata["model"]](**options)
    group = arrays["statistics"].pop("group")
    draws = {name: arrays["hyperparameters"][name] for name in metadata["hyperparameters"]}
    panel, stats = _panel(metadata["panel"], arrays), ItemStats(**arrays["statistics"])
    return Fit(
        model,
        metadata["method"],
        tuple(metadata["notices"]),
        metadata["seconds"],
        (panel,),
        tuple(metadata["groups"]),
        model._posterior(stats, group, draws, arrays["state"], panel.calendar),
        arrays["inference"],
        metadata["centre"],
        metadata["whole"],
        metadata["updated"],
        metadata["calibration"] and Calibration(*metadata["calibration"]),
    )


def is_netcdf(path: str | PathLike[str]) -> bool:
    """Whether a file begins as a saved fit does."""
    found = existing(path)
    if not found.is_file():
        return False
    try:
        with found.open("rb") as file:
            return file.read(len(_SIGNATURE)) == _SIGNATURE
    except OSError as error:
        raise InputError(f"Cannot read {str(path)!r}: {error.strerror}.") from error


def _read(path: str | PathLike[str]) -> "xr.DataTree":
    import xarray as xr

    name = repr(str(path))
    foreign = InputError(
        f"{name} is not a saved fit. Give a file that Fit.save or tsbhb fit wrote."
    )
    damaged = InputError(f"{name} is damaged. Restore it from a copy, or fit again.")
    if not is_netcdf(path):
        raise foreign
    try:
        tree = xr.load_datatree(existing(path), engine="h5netcdf", phony_dims="sort")
    except Exception as error:  # HDF5 reports damage through many types
        raise damaged from error
    if str(tree.attrs.get("format")) != FORMAT:
        raise foreign
    version = tree.attrs.get("format_version")
    if isinstance(version, int | np.integer) and version > FORMAT_VERSION:
        raise InputError(
            f"{name} has format version {version}, from a newer release; this one reads up to "
            f"{FORMAT_VERSION}. Upgrade tsbhb-pymc."
        )
    if version is None or tree.attrs.get("checksum") != _checksum(tree):
        raise damaged
    return tree


def _checksum(tree: "xr.DataTree") -> str:
    digest = hashlib.sha256(str(tree.attrs.get("metadata")).encode())
    for node in sorted(tree.subtree, key=lambda node: node.path):
        for name in sorted(node.data_vars, key=str):
            values = node.data_vars[name].to_numpy()
            digest.update(f"{node.path}/{name}{values.shape}".encode())
            digest.update(values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes())
    return digest.hexdigest()


def _plain(value: Any) -> Any:
    """Turn what JSON does not know into what it does."""
    if isinstance(value, Prior):
        return asdict(value)
    return dict(value) if isinstance(value, Mapping) else value.item()


def _own_dimensions(name: str, values: np.ndarray) -> tuple[list[str], np.ndarray]:
    return [f"{name}_{axis}" for axis in range(values.ndim)], values


def _packed(name: str, values: np.ndarray) -> tuple[Any, np.ndarray]:
    """Keep numbers as they are, and text as the bytes of a JSON list, which can hold any."""
    if values.dtype.kind in "iuf":
        return "item", values
    texts = [None if pd.isna(value) else value for value in values.tolist()]
    return f"{name}_json", np.frombuffer(json.dumps(texts).encode(), np.uint8)


def _unpacked(values: np.ndarray) -> np.ndarray:
    return np.array(json.loads(values.tobytes()), object) if values.dtype == np.uint8 else values


def _panel_groups(panel: Panel) -> dict[str, Variables]:
    labels = {"id": panel.ids} | {
        f"attribute_{i}": column for i, (_, column) in enumerate(panel.attributes.items())
    }
    return {
        "items": {name: _packed(name, column.to_numpy()) for name, column in labels.items()}
        | {"start": ("item", panel.start), "stop": ("item", panel.stop)},
        "history": {name: ("line", getattr(panel, name)) for name in ("item", "period", "value")}
        | {f"covariate_{i}": ("cell", x) for i, x in enumerate(panel.covariates.values())},
    }


def _panel_metadata(panel: Panel) -> dict[str, Any]:
    return {
        "calendar": asdict(panel.calendar),
        "names": panel.names,
        "attributes": list(panel.attributes),
        "covariates": list(panel.covariates),
        "id_dtype": panel.id_dtype,
        "end": panel.end,
        "notices": panel.notices,
        "library": panel.library,
        "reading": panel.reading,
        "has_history": panel.has_history,
    }


def _panel(metadata: dict[str, Any], arrays: dict[Any, dict[Any, np.ndarray]]) -> Panel:
    items, history = {k: _unpacked(x) for k, x in arrays["items"].items()}, arrays["history"]
    ids = pd.Index(items["id"], dtype=items["id"].dtype)
    attributes = {
        name: pd.Series(items[f"attribute_{i}"], ids, items[f"attribute_{i}"].dtype)
        for i, name in enumerate(metadata["attributes"])
    }
    return Panel(
        ids,
        Calendar(**metadata["calendar"]),
        items["start"],
        items["stop"],
        history["item"],
        history["period"],
        history["value"],
        pd.DataFrame(attributes, ids),
        {name: history[f"covariate_{i}"] for i, name in enumerate(metadata["covariates"])},
        Names(*metadata["names"]),
        metadata["id_dtype"],
        metadata["end"],
        tuple(metadata["notices"]),
        _library(metadata["library"]),
        metadata["reading"],
        metadata["has_history"],
    )


def _library(name: str) -> str:
    """Keep the library of the fitted frame where that makes sense in this process."""
    if name == "polars" and find_spec(name) is None:
        announce(
            ["The fit was made from a polars frame, but polars is not installed; using pandas."]
        )
        return "pandas"
    return "pandas" if name == "dask" else name
