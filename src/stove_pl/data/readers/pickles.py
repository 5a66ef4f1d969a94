"""The data sets of the paper's authors, which are pickles, read without running any of their code."""

import pickle
from pathlib import Path
from typing import Any

import numpy as np

from stove_pl.data.readers.arrays import from_array
from stove_pl.data.readers.source import Source
from stove_pl.errors import StoveError, first_line

LARGEST_FILE = 2**34  # 16 GiB. A pickle cannot be streamed, so it is read into memory whole.


def authors_pickle(path: Path) -> list[Source]:
    """Open the clips of one of the authors' data sets, with their true states, actions and rewards."""
    content = read_plain(path)
    if not isinstance(content, dict) or np.ndim(frames := _array(content.get("X"))) != 5:
        raise StoveError(
            f"{path} has no frames 'X' (N, T, H, W, 3), as the STOVE authors' files do; save yours as .npy"
        )
    known: dict[str, np.ndarray] = {}
    try:
        if "y" in content and "coord_lim" in content:
            states = _array(content["y"]) * (2 / _array(content["coord_lim"]))
            known |= {"positions": states[..., :2] - 1, "velocities": states[..., 2:]}
        if "action" in content:  # taken after its frame; the last is junk
            known["actions"] = _array(content["action"])[:, :-1].argmax(-1)
        if "reward" in content:  # arrives with its frame
            known["rewards"] = _array(content["reward"])[:, 1:, 0]
        if "action" not in content:  # the scene is grey, although each ball has a channel of its own
            frames = frames.sum(-1, keepdims=True, dtype=np.float32).clip(max=1)
    except (IndexError, TypeError, ValueError) as error:
        raise StoveError(f"{path} is not laid out as the STOVE authors' files are ({first_line(error)})") from None
    return from_array(str(path), frames, known)


def read_plain(path: Path) -> Any:
    """Read a pickle of plain data and arrays of numbers, and refuse any other."""
    if path.stat().st_size > LARGEST_FILE:
        raise StoveError(f"{path} is larger than the limit of {LARGEST_FILE >> 30} GiB for a pickle; save it as .npy")
    try:
        with path.open("rb") as file:
            return _PlainUnpickler(file, encoding="latin1").load()
    except _Forbidden as name:
        raise StoveError(
            f"{path} is refused: it names {name}, and only plain data and arrays of numbers are read"
        ) from None
    except Exception as error:  # a damaged pickle can raise nearly anything
        raise StoveError(f"{path} is cut short or is not a pickle ({first_line(error)}); copy it again") from None


def _array(value: Any) -> np.ndarray:
    return value.values if isinstance(value, _Array) else np.asarray(value)


class _Forbidden(Exception):
    pass


# NumPy's own constructors trust their arguments, down to raw pointers, so a pickle only ever gets these stand-ins.
class _Type:
    def __init__(self, code: str, *flags: Any) -> None:
        self.dtype = np.dtype(str(code))
        if self.dtype.kind not in "biufUS":
            raise _Forbidden(f"the type {self.dtype}")

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.dtype = self.dtype.newbyteorder(state[1])


class _Array:
    values = np.empty(0)

    def __init__(self, *ignored: Any) -> None:
        pass

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        shape, kind, fortran, data = state[-4:]
        self.values = _from_buffer(data, kind, shape, "F" if fortran else "C").values


def _from_buffer(data: Any, kind: _Type, shape: Any, order: Any, axes: Any = None) -> _Array:
    array, data = _Array(), _encode(data) if isinstance(data, str) else data
    values = np.frombuffer(data, np.dtype(kind.dtype.str))
    array.values = values.reshape(shape, order=order) if axes is None else values.reshape(shape).transpose(axes)
    return array


def _scalar(kind: _Type, data: Any) -> Any:
    return _from_buffer(data, kind, (), "C").values.item()


def _encode(text: str, encoding: str = "latin1") -> bytes:
    """Encode text as the older protocols write bytes."""
    return text.encode("latin1")


class _PlainUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        stand_ins: dict[str, Any] = {
            "numpy.ndarray": _Array,
            "numpy.dtype": _Type,
            "numpy.core.multiarray._reconstruct": _Array,
            "numpy.core.multiarray.scalar": _scalar,
            "numpy.core.numeric._frombuffer": _from_buffer,
            "_codecs.encode": _encode,
        }
        if (found := stand_ins.get(f"{module}.{name}".replace("numpy._core.", "numpy.core."))) is None:
            raise _Forbidden(ascii(f"{module}.{name}"))
        # A new function each time, so that a pickle cannot alter the stand-in itself.
        return lambda *arguments: found(*arguments)
