"""The folder in which a trained agent is kept: JSON and arrays, never a pickle.

`agent.json` holds the format version, the agent's name, its settings and the checksum of `agent-CHECKSUM.npz`. A save
writes the new arrays beside the old ones and then replaces the JSON, so a reader, or whoever comes after a crash,
finds either the old model or the new one.

The folder of a researcher's own learner also holds a copy of its code. Opening a folder must not run a stranger's code
unasked, so `mec-train` notes in this machine's cache which code it has run itself, and any other needs `trust=true`.
"""

import hashlib
import inspect
import io
import json
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter, ValidationError

from mec_gym._errors import InputError
from mec_gym._model.network import Network
from mec_gym._setting_types import checked
from mec_gym._spec.annotations import signature_of
from mec_gym._spec.spec import Spec
from mec_gym._storage import cache_folder, file_errors, write_file
from mec_gym._version import __version__

FORMAT = "mec-gym agent"
VERSION = 1
OWN_LEARNER = "own learner"  # the name under which its agent is saved
CODE_FOLDER = "agent-code"


@dataclass(frozen=True)
class Saved:
    """What training learned.

    Attributes:
        agent: The name of the agent that it is for.
        settings: Anything that JSON can hold.
        arrays: Arrays of numbers, by name.
        source: Where it was read from, for messages.
    """

    agent: str
    settings: Mapping[str, Any]
    arrays: Mapping[str, NDArray[Any]]
    source: str = "the model"

    def setting(self, name: str, kind: Any) -> Any:
        """Return a setting, checked against a type that pydantic understands."""
        if name not in self.settings:
            raise self.damaged(f"it has no setting {name!r}")
        try:
            return TypeAdapter(kind).validate_python(self.settings[name])
        except ValidationError as error:
            raise self.damaged(f"setting {name!r} is wrong: {error.errors()[0]['msg']}") from None

    def array(self, name: str, dtype: Any, shape: tuple[int | None, ...]) -> NDArray[Any]:
        """Return a copy of an array, checked to be finite and of this kind and shape; None stands for any length."""
        if name not in self.arrays:
            raise self.damaged(f"it has no array {name!r}")
        array = self.arrays[name]
        if array.ndim != len(shape) or any(n not in (None, got) for n, got in zip(shape, array.shape, strict=True)):
            raise self.damaged(f"array {name!r} has shape {array.shape}, where {shape} is expected")
        if not np.can_cast(array.dtype, dtype, "same_kind") or not np.isfinite(array).all():
            raise self.damaged(f"array {name!r} should hold finite numbers of type {np.dtype(dtype)}")
        return np.array(array, dtype=dtype, order="C")

    def damaged(self, reason: str) -> InputError:
        """Return the error for contents that training cannot have written."""
        return InputError(f"{self.source} is damaged: {reason}")


def save(folder: Path, saved: Saved, *, name: str = "agent") -> None:
    """Write `NAME.json` and its arrays. Another `name` keeps a second set, such as a checkpoint, in the same folder."""
    plain: dict[str, Any] = {key: np.asarray(array) for key, array in saved.arrays.items()}
    if any(array.dtype.hasobject for array in plain.values()):
        raise TypeError("an array of objects would be written as a pickle")
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **plain)
    checksum = hashlib.sha256(buffer.getvalue()).hexdigest()
    head = {"format": FORMAT, "version": VERSION, "written_by": __version__, "agent": saved.agent}
    text = json.dumps({**head, "arrays_sha256": checksum, "settings": dict(saved.settings)}, indent=2, allow_nan=False)
    arrays = _arrays_path(folder, name, checksum)
    with file_errors("write to", folder):
        write_file(arrays, buffer.getvalue())
        write_file(folder / f"{name}.json", f"{text}\n")
        for old in folder.iterdir():
            if old != arrays and re.fullmatch(rf"{re.escape(name)}-[0-9a-f]{{16}}\.npz", old.name):
                old.unlink(missing_ok=True)


def load(folder: Path, *, name: str = "agent") -> Saved:
    """Read what `save` wrote, even while a training run is replacing it."""
    path = folder / f"{name}.json"
    head = _read_head(path)
    while True:
        arrays = _arrays_path(folder, name, head["arrays_sha256"])
        try:
            content = arrays.read_bytes()
            break
        except OSError as error:
            before, head = head, _read_head(path)
            if head["arrays_sha256"] == before["arrays_sha256"]:
                raise InputError(f"{folder} is damaged: cannot read {arrays.name}: {error.strerror}") from None
    if hashlib.sha256(content).hexdigest() != head["arrays_sha256"]:
        raise InputError(f"{folder} is damaged: {arrays.name} does not match its checksum in {path.name}")
    return Saved(head["agent"], head["settings"], _unpack(content, arrays), source=str(folder))


def as_saved(model: Any, agent: str) -> Saved:
    """Return the model that an agent's `model` parameter gives, as a folder or already read."""
    if isinstance(model, str | Path):
        model = load(Path(model).expanduser())
    if not isinstance(model, Saved):
        raise InputError(f"'model' should be a folder written by mec-train, not {model!r}")
    if model.agent != agent:
        raise InputError(f"{model.source} holds a {model.agent!r} agent, not {agent!r}")
    return model


def learner_agent(folder: Path, saved: Saved, trust: Any) -> Callable[..., Any]:
    """Return what builds a folder's agent. Its setting `learner` is `file.py:Class` or `module:Class`."""
    spec = Spec(target := saved.setting("learner", str))
    if not checked("trust", trust, bool) and not _mark(folder, target).exists():
        raise InputError(
            f"{folder} would run the Python code {target}, which mec-train has not run on this machine. "
            f"If you trust it, give the agent as {folder}:trust=true"
        )
    learner: Any = (spec.with_file(folder / CODE_FOLDER / spec.file.name) if spec.file else spec).load()

    def build(network: Network, *, trust: bool = False, **params: Any) -> Any:
        return learner.agent(network, saved, **params)

    # Its parameters are the keywords of `Trainer.agent`, so that a misspelt one is named and a sweep can find them.
    own, keywords = (list(signature_of(each).parameters.values()) for each in (build, learner.agent))
    every = sorted([*own[:2], *keywords[2:]], key=lambda parameter: parameter.kind)
    build.__signature__ = inspect.Signature(every)  # type: ignore[attr-defined]
    return build


def mark_trusted(folder: Path, target: str) -> None:
    """Note that the code in a folder is the user's own."""
    with suppress(OSError):
        write_file(_mark(folder, target), b"")


def _mark(folder: Path, target: str) -> Path:
    digest, code = hashlib.sha256(target.encode()), folder / CODE_FOLDER
    for file in sorted(code.rglob("*")):
        if file.is_file() and "__pycache__" not in file.parts:
            digest.update(file.relative_to(code).as_posix().encode() + hashlib.sha256(file.read_bytes()).digest())
    return cache_folder("learners") / digest.hexdigest()


def _arrays_path(folder: Path, name: str, checksum: str) -> Path:
    return folder / f"{name}-{checksum[:16]}.npz"


def _read_head(path: Path) -> dict[str, Any]:
    try:
        head = json.loads(path.read_bytes())
    except FileNotFoundError:
        raise InputError(f"{path.parent} is not a folder written by mec-train: it has no {path.name}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged: it is not JSON ({error})") from None
    if not isinstance(head, dict) or head.get("format") != FORMAT:
        raise InputError(f"{path} was not written by mec-train")
    version = head.get("version")
    if type(version) is not int or version < 1:
        raise InputError(f"{path} is damaged: its version is {version!r}")
    if version > VERSION:
        raise InputError(f"{path} has format version {version}, and this mec-gym reads up to {VERSION}: upgrade it")
    for key, kind in (("agent", str), ("settings", dict), ("arrays_sha256", str)):
        if not isinstance(head.get(key), kind):
            raise InputError(f"{path} is damaged: {key!r} is missing or of the wrong type")
    if not re.fullmatch("[0-9a-f]{64}", head["arrays_sha256"]):
        raise InputError(f"{path} is damaged: 'arrays_sha256' is not a checksum")
    return head


def _unpack(content: bytes, path: Path) -> dict[str, NDArray[Any]]:
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            arrays = {name: archive[name] for name in archive.files}
    except Exception as error:  # zipfile, zlib and NumPy each fail in ways of their own
        raise InputError(f"{path} is damaged: it is not an archive of plain arrays ({error})") from None
    if not all(isinstance(array, np.ndarray) for array in arrays.values()):
        raise InputError(f"{path} is damaged: it holds something other than arrays")
    return arrays
