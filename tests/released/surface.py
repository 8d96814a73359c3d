"""python tests/released/surface.py > FOLDER/surface.json: the public names and the flags of the installed Relay."""

import inspect
import json

import typer

import relay
import streams
from relay.cli import app


def _parameters(thing):
    """Each parameter's name. A star marks one that is given by keyword only, and an equals sign one with a default."""
    try:
        found = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        ("*" if each.kind is each.KEYWORD_ONLY else "") + each.name + ("" if each.default is each.empty else "=")
        for each in found
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD) and each.name not in ("self", "cls")
    ]


def _members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith(("relay", "streams"))]
    declared = {name for base in ours for name in [*vars(base), *inspect.get_annotations(base)]}
    for name in sorted(name for name in declared if not name.startswith(("_", "model_"))):
        member = inspect.getattr_static(kind, name, None)
        if isinstance(member, classmethod | staticmethod):
            yield f"{name} on the class", _parameters(member.__func__)
        yield name, _parameters(getattr(member, "__func__", member))


def _names(module):
    for name in module.__all__:
        thing, path = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.ismodule(thing):
            yield from _names(thing)
            continue
        yield path, _parameters(getattr(thing, "py_func", thing))
        if inspect.isclass(thing):
            yield from ((f"{path}.{member}", parameters) for member, parameters in _members(thing))


def _flags(command, path):
    options = [each for each in command.params if each.param_type_name == "option"]
    yield path, sorted(flag for each in options for flag in each.opts)
    for name, inner in getattr(command, "commands", {}).items():
        yield from _flags(inner, f"{path} {name}")


def surface():
    return {
        "python": dict([*_names(relay), *_names(streams)]),
        "commands": dict(_flags(typer.main.get_command(app), "relay")),
    }


if __name__ == "__main__":
    parts = (
        f'"{part}": {{\n' + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items()) + "\n}"
        for part, entries in surface().items()
    )
    print("{" + ",\n".join(parts) + "}")
