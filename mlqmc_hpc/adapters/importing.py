"""`[model] python`: find the user's code, run it, and fingerprint it."""

import ast
import contextlib
import hashlib
import importlib
import inspect
import os
import sys
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from mlqmc_hpc._support.quoting import shown, suggestion
from mlqmc_hpc.adapters.options import OptionError
from mlqmc_hpc.model import Model

_KEY = "python"
_MEMBERS = ("quantities", "dimension", "cost", "evaluate")
_SEARCHED: dict[Path, set[str]] = {}  # the folders of models so far, each with the modules loaded before it


def import_model(
    target: str, options: dict[str, Any], folder: Path, find: Callable[[str], Path]
) -> tuple[Model, dict[str, Any]]:
    """The model that "file.py:Name" or "package.module:Name" stands for, and JSON data that identifies its code.

    Name is a model, or a class or function that makes one from the options. `find` gives the path of a file
    that the case names, and `folder` is the case's.
    """
    place, _, name = (part.strip() for part in target.rpartition(":"))
    is_file = place.endswith(".py") or "/" in place or "\\" in place
    if not name.isidentifier() or not (is_file or all(part.isidentifier() for part in place.split("."))):
        raise OptionError(_KEY, f'must be "file.py:Name" or "package.module:Name", not {shown(target)}.')
    module = _run_file(find(place)) if is_file else _import(place, folder)
    if not hasattr(module, name):
        raise OptionError(_KEY, f"names {name}, which {place} does not define.{suggestion(name, vars(module))}")
    model = _make(getattr(module, name), name, options)
    with _users_code():
        missing = [member for member in _MEMBERS if inspect.getattr_static(model, member, None) is None]
        missing = [member for member in missing if not hasattr(model, member)]
        missing += [member for member in _MEMBERS[1:] if member not in missing and not callable(getattr(model, member))]
        names = None if missing else model.quantities
    if missing:
        raise OptionError(
            _KEY,
            f"gives an object without {', '.join(missing)}. A model has quantities and the methods dimension, cost "
            "and evaluate; mlqmc_hpc.FunctionModel makes one from a plain function.",
        )
    if isinstance(names, str) or not hasattr(names, "__len__"):
        raise OptionError(_KEY, f'gives a model whose quantities are {shown(names)}; use a list such as ["price"].')
    return model, {"python": name, "source": _fingerprint(module, "" if is_file else place, folder)}


@contextlib.contextmanager
def _users_code() -> Iterator[None]:
    """Report a failure with the user's own frames, and none of ours."""
    try:
        yield
    except (Exception, SystemExit) as error:
        report = traceback.TracebackException.from_exception(error)
        ours = (__file__, contextlib.__file__, importlib.__file__, "<frozen importlib")
        report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(ours)]
        raise OptionError(_KEY, f"failed while loading:\n{''.join(report.format()).rstrip()}") from None


def _search(folder: Path) -> None:
    """Let the model import the modules beside it, as a script can: afresh, and ahead of those beside earlier models."""
    for earlier, known in _SEARCHED.items():
        for name in set(sys.modules) - known:
            file, top = Path(getattr(sys.modules[name], "__file__", None) or ""), name.partition(".")[0]
            if top != "mlqmc_hpc" and (file == earlier / f"{top}.py" or file.is_relative_to(earlier / top)):
                del sys.modules[name]
    folder = folder.resolve()
    _SEARCHED.setdefault(folder, set(sys.modules))
    others = [index for index, entry in enumerate(sys.path) if Path(entry) in _SEARCHED]
    if not others or sys.path[others[0]] != str(folder):
        sys.path.insert(others[0] if others else len(sys.path), str(folder))
    importlib.invalidate_caches()


def _run_file(path: Path) -> ModuleType:
    _search(path.parent)
    # A name of its own, so that a file called random.py replaces nothing. Dataclasses and numba look the module up.
    module = ModuleType(f"mlqmc_model_{path.stem}")
    module.__file__ = str(path.resolve())
    sys.modules[module.__name__] = module
    with _users_code():
        # Compiled afresh: cached bytecode can be stale within a second of an edit, and the fingerprint would not be.
        exec(compile(path.read_bytes(), module.__file__, "exec"), vars(module))
    return module


def _import(name: str, folder: Path) -> ModuleType:
    _search(folder)
    with _users_code():
        try:
            return importlib.import_module(name)
        except ModuleNotFoundError as error:
            if not f"{name}.".startswith(f"{error.name}."):
                raise
    raise OptionError(_KEY, f"names the module {name}, which is not installed and not beside the case file.")


def _make(maker: Any, name: str, options: dict[str, Any]) -> Any:
    if not callable(maker) or (hasattr(maker, "evaluate") and not isinstance(maker, type)):
        if options:
            raise OptionError("options", f"cannot be passed to {name}, which is not a class or a function.")
        return maker
    try:
        signature = inspect.signature(maker)
    except (TypeError, ValueError):  # compiled classes may have none
        signature = None
    try:
        if signature is not None:
            signature.bind_partial(**options)
            signature.bind(**options)
    except TypeError as error:
        known = list(signature.parameters) if signature else []
        near = "".join(suggestion(key, known) for key in options if key not in known)
        problem = f"do not fit {name}({', '.join(known)}), which must return a model: {error}.{near}"
        raise OptionError("options", problem) from None
    with _users_code():
        return maker(**options)


def _fingerprint(module: ModuleType, dotted: str, folder: Path) -> str:
    """A hash of the module's source and of all that it imports from its own folder or package."""
    if not getattr(module, "__file__", None):
        return dotted
    start = Path(str(module.__file__)).resolve()
    root = start.parents[dotted.count(".") + (bool(dotted) and start.stem == "__init__")]
    # An installed package shares its root with every library, and those are not part of the model.
    scope = root / dotted.partition(".")[0] if dotted and root != folder.resolve() else root
    files, digest = [start], hashlib.sha256()
    for path in files:
        source = path.read_bytes().replace(b"\r\n", b"\n")
        digest.update(hashlib.sha256(source).digest())
        for stem in _imported(source, path, root):
            for found in (stem.parent / f"{stem.name}.py", stem / "__init__.py"):
                ours = found.is_relative_to(Path(__file__).resolve().parents[1])
                if found.is_relative_to(scope) and not ours and found not in files and os.path.isfile(found):
                    files.append(found)
    return digest.hexdigest()[:16]


def _imported(source: bytes, path: Path, root: Path) -> Iterator[Path]:
    """Where each module that the source imports would lie, without a suffix."""
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):  # a compiled extension
        return
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            level, package = getattr(node, "level", 0), getattr(node, "module", None)
            base = path.parents[min(level, len(path.parents)) - 1] if level else root
            for alias in node.names:
                parts = (f"{package}.{alias.name}" if package else alias.name).split(".")
                yield from (base.joinpath(*parts[: count + 1]) for count in range(len(parts)))
