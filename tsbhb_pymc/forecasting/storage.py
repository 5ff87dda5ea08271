"""Saved fits: one netCDF file with no pickle, as docs/reference/saved-fits.md describes it."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import asdict
from importlib.util import find_spec
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tsbhb_pymc.forecasting.record import FitRecord
from tsbhb_pymc.legacy.migrations import MIGRATIONS
from tsbhb_pymc.messages import InputError, announce
from tsbhb_pymc.panel import keys
from tsbhb_pymc.panel.account import LeftOut
from tsbhb_pymc.panel.calendar import Calendar
from tsbhb_pymc.panel.cover import Cover
from tsbhb_pymc.panel.lines import Lines
from tsbhb_pymc.panel.sparse import Names, SparsePanel
from tsbhb_pymc.panel.statistics import ItemStats
from tsbhb_pymc.paths import existing
from tsbhb_pymc.posterior.abilities import Posterior
from tsbhb_pymc.posterior.state import Stored, json_bytes
from tsbhb_pymc.sampling.priors import Prior
from tsbhb_pymc.static.calibration import Calibration
from tsbhb_pymc.static.hierarchy.design import Design, Hierarchy
from tsbhb_pymc.version import __version__
from tsbhb_pymc.writing.destination import atomic

if TYPE_CHECKING:
    import xarray as xr

FORMAT = "tsbhb-pymc fit"
FORMAT_VERSION = 4
_MARKS = ("sold_out", "partial")
_SIGNATURE = b"\x89HDF"

Variables = dict[str, tuple[Any, np.ndarray]]  # dimensions and values, by name
Restore = Callable[[Any, Stored], Posterior]


def save(record: FitRecord, path: str | PathLike[str]) -> None:
    """Write a fit and its history."""
    import xarray as xr

    posterior = record.posterior
    groups: dict[str, Any] = _panel_groups(record.joined) | {
        "statistics": {k: ("item", values) for k, values in vars(posterior.stats).items()}
        | {"group": ("item", posterior.group)},
        "hyperparameters": {
            k: (("draw", "group"), values) for k, values in posterior.draws.items()
        },
        "state": {k: _own_dimensions(k, values) for k, values in posterior.state.items()},
        "inference": {k: _own_dimensions(k, values) for k, values in record.trace.items()},
    }
    metadata = {
        "model": type(record.model).__name__,
        "options": vars(record.model),
        "hierarchy": isinstance(record.model.pooling, Hierarchy),
        "method": record.method,
        "groups": record.groups,
        "hyperparameters": list(posterior.draws),
        "notices": record.notices,
        "seconds": record.seconds,
        "priors": record.priors,
        "plug_in": posterior.plug_in,
        "whole": record.posterior.whole,
        "updated": record.updated,
        "calibration": record.calibration,
        "panel": _panel_metadata(record.joined),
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


def load(path: str | PathLike[str], models: Mapping[str, tuple[Any, Restore]]) -> FitRecord:
    """Open a saved fit. `models` has, by name, each class and what rebuilds its posterior."""
    tree = _read(path)
    metadata = json.loads(tree.attrs["metadata"])
    arrays = {
        name: {str(k): variable.to_numpy() for k, variable in tree[name].data_vars.items()}
        for name in tree
    }
    for version in range(int(tree.attrs["format_version"]), FORMAT_VERSION):
        MIGRATIONS[version](metadata, arrays)
    options = metadata["options"] | {"priors": _priors(metadata["options"]["priors"])}
    design = None
    if metadata["hierarchy"]:
        given = options["pooling"]
        options["pooling"] = Hierarchy(*given["factors"], predictors=given["predictors"])
        design = Design.restored(options["pooling"], arrays["state"])
    kind, restore = models[metadata["model"]]
    model, panel = kind(**options), _panel(metadata["panel"], arrays)
    group = arrays["statistics"].pop("group")
    stored = Stored(
        stats=ItemStats(**arrays["statistics"]),
        group=group,
        draws={name: arrays["hyperparameters"][name] for name in metadata["hyperparameters"]},
        whole=metadata["whole"],
        plug_in=metadata["plug_in"],
        state=arrays["state"],
        panel=panel,
    )
    return FitRecord(
        model=model,
        method=metadata["method"],
        parts=(panel,),
        groups=tuple(metadata["groups"]),
        design=design,
        posterior=restore(model, stored),
        trace=arrays["inference"],
        priors=_priors(metadata["priors"]),
        notices=tuple(metadata["notices"]),
        seconds=metadata["seconds"],
        updated=metadata["updated"],
        calibration=metadata["calibration"] and Calibration(*metadata["calibration"]),
    )


def is_netcdf(path: str | PathLike[str]) -> bool:
    """Whether a file begins as a saved fit does."""
    location = existing(path)
    if not location.is_file():
        return False
    try:
        with location.open("rb") as file:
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
    if isinstance(value, Prior | Hierarchy):
        return asdict(value)
    return dict(value) if isinstance(value, Mapping) else value.item()


def _priors(described: Mapping[str, Any]) -> dict[str, Prior]:
    return {k: Prior(p["distribution"], **dict(p["parameters"])) for k, p in described.items()}


def _own_dimensions(name: str, values: np.ndarray) -> tuple[list[str], np.ndarray]:
    return [f"{name}_{axis}" for axis in range(values.ndim)], values


def _packed(name: str, values: np.ndarray) -> tuple[Any, np.ndarray]:
    """Keep numbers as they are, and text as the bytes of a JSON list, which can hold any."""
    if values.dtype.kind in "iuf":
        return "item", values.astype(np.uint16) if values.dtype == np.uint8 else values
    try:
        texts = [
            label if isinstance(label, str) else keys.to_json(label) for label in values.tolist()
        ]
    except TypeError as error:
        raise InputError(
            f"A saved fit cannot hold ids of the type {error}. Turn them into text, and fit again."
        ) from error
    return f"{name}_json", json_bytes(texts)


def _unpacked(values: np.ndarray) -> np.ndarray:
    if values.dtype != np.uint8:
        return values
    return np.fromiter(json.loads(values.tobytes(), object_hook=keys.from_json), object)


def _panel_groups(panel: SparsePanel) -> dict[str, Variables]:
    labels = {"id": panel.ids} | {
        f"attribute_{i}": column for i, (_, column) in enumerate(panel.attributes.items())
    }
    return {
        "items": {
            name: _packed(name, column.to_numpy(object if column.dtype.kind == "M" else None))
            for name, column in labels.items()
        }
        | {"start": ("item", panel.start), "stop": ("item", panel.stop)},
        "history": {name: ("line", getattr(panel, name)) for name in ("item", "period", "value")}
        | {
            f"{kind}_{name}": (kind, values)
            for kind in _MARKS
            for name, values in vars(getattr(panel, kind)).items()
        }
        | {
            f"covariate_{i}": ("cell", values) for i, values in enumerate(panel.covariates.values())
        },
    }


def _panel_metadata(panel: SparsePanel) -> dict[str, Any]:
    return {
        "calendar": asdict(panel.calendar),
        "cover": panel.cover and asdict(panel.cover),
        "names": panel.names,
        "attributes": list(panel.attributes),
        "covariates": list(panel.covariates),
        "categories": panel.categories,
        "id_dtype": panel.id_dtype,
        "key": panel.key,
        "id_schema": panel.id_schema,
        "end": panel.end,
        "notices": panel.notices,
        "left_out": panel.left_out,
        "library": panel.library,
        "reading": panel.reading,
        "has_history": panel.has_history,
    }


def _panel(metadata: dict[str, Any], arrays: dict[Any, dict[Any, np.ndarray]]) -> SparsePanel:
    items, history = (
        {k: _unpacked(packed) for k, packed in arrays["items"].items()},
        arrays["history"],
    )
    ids = pd.Index(items["id"], dtype=items["id"].dtype)
    attributes = {
        name: pd.Series(items[f"attribute_{i}"], ids, items[f"attribute_{i}"].dtype)
        for i, name in enumerate(metadata["attributes"])
    }
    covariates = {name: history[f"covariate_{i}"] for i, name in enumerate(metadata["covariates"])}
    sold_out, partial = (
        Lines(*(history[f"{kind}_{name}"] for name in ("item", "period", "value")))
        if f"{kind}_item" in history
        else Lines.none()
        for kind in _MARKS
    )
    cover = metadata.get("cover")
    return SparsePanel(
        sold_out=sold_out,
        partial=partial,
        cover=cover and Cover(**cover | {"own": Calendar(**cover["own"])}),
        ids=ids,
        calendar=Calendar(**metadata["calendar"]),
        start=items["start"],
        stop=items["stop"],
        item=history["item"],
        period=history["period"],
        value=history["value"],
        attributes=pd.DataFrame(attributes, ids),
        covariates=covariates,
        categories={name: tuple(labels) for name, labels in metadata["categories"].items()},
        names=Names(*metadata["names"]),
        id_dtype=metadata["id_dtype"],
        key=metadata.get("key", {}),
        id_schema=metadata.get("id_schema", ""),
        end=metadata["end"],
        notices=tuple(metadata["notices"]),
        left_out=tuple(LeftOut(*entry) for entry in metadata.get("left_out", ())),
        library=_library(metadata["library"]),
        reading=metadata["reading"],
        has_history=metadata["has_history"],
    )


def _library(name: str) -> str:
    """Keep the library of the fitted frame where that makes sense in this process."""
    if name == "polars" and find_spec(name) is None:
        announce(
            ["The fit was made from a polars frame, but polars is not installed; using pandas."]
        )
        return "pandas"
    return "pandas" if name == "dask" else name
