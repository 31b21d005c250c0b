"""The layout of a run file, as docs/run-file.md describes it. A change here needs a new version and a migration."""

import json
import math
from dataclasses import fields, replace
from typing import Any, BinaryIO

import h5py
import numpy as np

from mlqmc_hpc.errors import InputError
from mlqmc_hpc.estimator.blocks import Block, Stream, Tilt
from mlqmc_hpc.estimator.state import Series, State
from mlqmc_hpc.estimator.sums import Sums
from mlqmc_hpc.model import Maps
from mlqmc_hpc.result import Result
from mlqmc_hpc.store.record import Pending, Record

FORMAT, FORMAT_VERSION = "mlqmc-hpc run", 2
_DOCUMENTS = ("identity", "settings", "case", "versions", "history", "launches")
_ARRAYS = tuple(member.name for member in fields(Sums) if member.name != "seconds")


def hdf5_version() -> str:
    return f"{h5py.version.hdf5_version} (h5py {h5py.__version__})"


def write(target: BinaryIO, record: Record) -> None:
    with h5py.File(target, "w", libver=("v108", "v108")) as file:  # the oldest format whose metadata has checksums
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, status=record.result.status)
        file.attrs["seed"] = str(record.result.seed)
        for name, data in (
            {name: getattr(record, name) for name in _DOCUMENTS} | {"result": record.result.to_json()}
        ).items():
            file[name] = json.dumps(data)
        _write_state(file, record.state)
        for number, pending in enumerate(record.pending):
            _write_pending(file.create_group(f"pending/{number}"), pending)
        for name, maps in (("maps", record.result.maps), ("example", record.example)):
            if maps:
                _write_maps(file.create_group(name), maps)


def read(source: BinaryIO) -> Record:
    with h5py.File(source, "r") as file:
        if str(file.attrs.get("format")) != FORMAT:
            raise InputError("it is an HDF5 file, but not a run file of mlqmc")
        if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
            raise InputError(
                f"it has format version {version}, newer than this program's {FORMAT_VERSION}; upgrade mlqmc-hpc"
            )
        return Record(
            **{name: json.loads(file[name][()]) for name in _DOCUMENTS if name in file},
            result=Result.from_json(json.loads(file["result"][()]), _read_maps(file.get("maps"))),
            state=_read_state(file),
            pending=[_read_pending(group) for group in file.get("pending", {}).values()],
            example=_read_maps(file.get("example")),
            format=version,
        )


def _put(group: h5py.Group, **arrays: Any) -> None:
    for name, array in arrays.items():
        if array is not None:
            group.create_dataset(name, data=array, fletcher32=np.size(array) > 0)


def _get(group: h5py.Group, name: str) -> Any:
    return group[name][()] if name in group else None


def _row(block: Block) -> list[int]:
    return [block.level, block.stream, block.start, block.stop, block.alone]


def _block(row: Any) -> Block:
    """Format 1 has no fifth entry."""
    return Block(int(row[0]), Stream(row[1]), int(row[2]), int(row[3]), alone=any(row[4:]))


def _write_state(file: h5py.File, state: State) -> None:
    file.attrs.update(rules=state.rules, first_level=state.first)
    _put(file, knots=state.knots, asked=np.array([_row(block) for block in state.asked], dtype=np.int64).reshape(-1, 5))
    for (level, stream), series in state.series.items():
        _write_series(file.create_group(f"levels/{level}/{stream.name.lower()}"), series)
    for level, series in state.skipped.items():
        _write_series(file.create_group(f"skipped/{level}"), series)
    for level, shift in state.shifts.items():
        group, tilt = file.create_group(f"levels/{level}/tilt"), state.tilts.get(level)
        group.attrs["judged"] = int(level in state.tilts)
        _put(group, shift=shift, centre=tilt and tilt.centre, gain=tilt and tilt.gain)


def _read_state(file: h5py.File) -> State:
    """A file of format 1 has no `rules`, and goes on under the first."""
    state = State(
        knots=_get(file, "knots"), rules=int(file.attrs.get("rules", 1)), first=int(file.attrs.get("first_level", 0))
    )
    for label, streams in file.get("levels", {}).items():
        level = int(label)
        for stream in Stream:
            if group := streams.get(stream.name.lower()):
                state.series[level, stream] = _read_series(group)
        if group := streams.get("tilt"):
            state.shifts[level] = _get(group, "shift")
            if group.attrs["judged"]:
                kept = "gain" in group
                state.tilts[level] = (
                    Tilt(state.shifts[level], _get(group, "centre"), _get(group, "gain")) if kept else None
                )
    state.skipped = {int(label): _read_series(group) for label, group in file.get("skipped", {}).items()}
    state.asked = [_block(row) for row in _get(file, "asked")]
    return state


def _write_series(group: h5py.Group, series: Series) -> None:
    group.attrs.update(points=series.points, seconds=series.sums.seconds)
    _put(group, stops=series.stops, estimates=series.history, **{name: getattr(series.sums, name) for name in _ARRAYS})


def _read_series(group: h5py.Group) -> Series:
    sums = Sums(seconds=float(group.attrs["seconds"]), **{name: _get(group, name) for name in _ARRAYS})
    return Series(sums, tuple(_get(group, "stops").tolist()), _get(group, "estimates"))


def _write_pending(group: h5py.Group, pending: Pending) -> None:
    """All the nodes share one dataset of each kind: on thousands of ranks there are thousands of them."""
    group.attrs.update(block=_row(pending.block), batch=pending.batch)
    parts = list(pending.nodes.values())
    if any(sums.failures is not None for sums in parts):
        parts = [replace(sums, failures=sums.failure_counts()) for sums in parts]
    _put(group, nodes=list(pending.nodes), seconds=[sums.seconds for sums in parts])
    for name in _ARRAYS:
        arrays = [getattr(sums, name) for sums in parts]
        if arrays[0] is not None:
            _put(
                group,
                **{name: np.concatenate([a.ravel() for a in arrays]), f"{name}_shapes": [a.shape for a in arrays]},
            )


def _read_pending(group: h5py.Group) -> Pending:
    parts = [Sums(np.empty(0), seconds) for seconds in _get(group, "seconds").tolist()]
    for name in set(_ARRAYS) & set(group):
        shapes = _get(group, f"{name}_shapes").tolist()
        pieces: list[Any] = np.split(_get(group, name), np.cumsum([math.prod(shape) for shape in shapes])[:-1])
        parts = [
            replace(s, **{name: piece.reshape(shape)}) for s, piece, shape in zip(parts, pieces, shapes, strict=True)
        ]
    nodes = [(height, position) for height, position in _get(group, "nodes").tolist()]
    return Pending(_block(group.attrs["block"]), int(group.attrs["batch"]), dict(zip(nodes, parts, strict=True)))


def _write_maps(group: h5py.Group, maps: Maps) -> None:
    group.attrs.update(origin=maps.origin, size=maps.size)
    group["about"] = json.dumps({name: getattr(maps, name) for name in ("labels", "angle", "layered", "crs", "time")})
    _put(group.create_group("values", track_order=True), **maps.values)
    _put(group.create_group("markers", track_order=True), **maps.markers)
    _put(group, polygons=maps.polygons, **{f"edges/{axis}": edges for axis, edges in enumerate(maps.edges or ())})


def _read_maps(group: h5py.Group | None) -> Maps | None:
    if group is None:
        return None
    values, markers = ({name: data[()] for name, data in group[kind].items()} for kind in ("values", "markers"))
    origin, size = (tuple(group.attrs[name].tolist()) for name in ("origin", "size"))
    about = json.loads(_get(group, "about") or "{}")
    about["labels"] = {name: tuple(labels) for name, labels in about.get("labels", {}).items()}
    edges = tuple(data[()] for data in group["edges"].values()) if "edges" in group else None
    return Maps(origin, size, values, markers, edges=edges, polygons=_get(group, "polygons"), **about)
