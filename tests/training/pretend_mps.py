"""A stand-in for Apple's GPU. It computes on the CPU, and notes each float64 that it is given."""

import traceback
from pathlib import Path

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map

import necs

MPS = torch.device("mps")
_PACKAGE = str(Path(necs.__file__).parent)
_LIKE_ANOTHER = ("to", "type_as")


class PretendMps(TorchFunctionMode):
    """Marks the tensors that are sent to `mps`, and all that is computed from them."""

    def __init__(self):
        super().__init__()
        self.calls, self.float64 = 0, set()

    def __torch_function__(self, func, types, args=(), kwargs=None):
        name, kwargs = func.__name__, kwargs or {}
        if func == torch.Tensor.device.__get__ and _is_marked(args[0]):
            return MPS
        if func in (torch.device, torch._C._nn._parse_to):
            return func(*args, **kwargs)
        given = tree_leaves((args, kwargs))
        arrives, leaves = any(map(_names_mps, given)), _leaves(name, args, kwargs)
        if not (arrives or any(map(_is_marked, given))):
            return func(*args, **kwargs)
        args, kwargs = tree_map(lambda x: "cpu" if _names_mps(x) else x, (args, kwargs))
        made = func(*args, **kwargs)
        if name in ("cpu", *_LIKE_ANOTHER) and made is args[0] and _is_marked(made) == leaves:
            made = made.clone()  # so that the original stays where it is
        if name == "__set__" and _is_marked(args[1]):  # how a module moves its weights
            args[0].on_mps = True
        self.calls += 1
        for tensor in filter(torch.is_tensor, tree_leaves(made)):
            tensor.on_mps = not leaves
            if tensor.dtype == torch.float64:  # also on the way out, which converts before it moves
                frames = [x for x in traceback.extract_stack() if x.filename.startswith(_PACKAGE)]
                self.float64.add(f"{frames[-1].filename}:{frames[-1].lineno}")
        return made


def _is_marked(value):
    return torch.is_tensor(value) and getattr(value, "on_mps", False)


def _names_mps(value):
    return isinstance(value, str | torch.device) and str(value).startswith("mps")


def _leaves(name, args, kwargs):
    """Whether the result of a call is on the CPU, wherever its arguments are."""
    targets = [kwargs.get("device"), *(args[1:] if name in _LIKE_ANOTHER else ())]
    return name == "cpu" or any(
        not _is_marked(x) if torch.is_tensor(x) else str(x) == "cpu" for x in targets
    )
