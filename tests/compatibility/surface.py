"""The public surface as plain data.

At a release: `python -m tests.compatibility.surface > tests/compatibility/VERSION/surface.json`.
"""

import dataclasses
import enum
import importlib
import inspect
import json
import re
from pathlib import Path

import typer.main
from fastapi import FastAPI

ONLY_PUBLIC_MEMBERS = {"Store": {"names"}}  # The API page calls all others internal.


def parameters(function):
    """Each parameter as its name, its kind, and whether it must be given."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # A cached property, or an exception's built-in constructor.
        return []
    return [
        f"{p.name} {p.kind.name} {'required' if _is_required(p) else 'optional'}" for p in found
    ]


def _is_required(parameter):
    is_variadic = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    return parameter.default is parameter.empty and not is_variadic


def members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("glucopulse")]
    names = {name for base in ours for name in vars(base) if not name.startswith("_")}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    return sorted(ONLY_PUBLIC_MEMBERS.get(kind.__name__, names))


def python_surface():
    page = Path("docs/api.md").read_text(encoding="utf-8")
    surface = {}
    for module in map(importlib.import_module, re.findall(r"(?m)^## (glucopulse\S+)", page)):
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            if isinstance(value, enum.EnumType):
                surface |= {f"{path}.{member.name}={member.value}": [] for member in value}
                continue
            is_class = inspect.isclass(value)
            surface[path] = parameters(value) if is_class or inspect.isfunction(value) else []
            for member in members(value) if is_class else ():
                found = getattr(value, member, None)
                surface[f"{path}.{member}"] = parameters(found) if inspect.isroutine(found) else []
    return surface


def command_surface(command=None, path="glucopulse"):
    from glucopulse.app.main import _build

    command = command or typer.main.get_command(_build())
    surface = {path: []}
    for parameter in command.params:
        need = "required" if parameter.required else "optional"
        if parameter.param_type_name == "argument":
            surface[path].append(f"argument POSITIONAL_ONLY {need}")
        else:
            flags = (*parameter.opts, *parameter.secondary_opts)
            surface[path] += [f"{flag} KEYWORD_ONLY {need}" for flag in flags]
    for name, subcommand in getattr(command, "commands", {}).items():
        surface |= command_surface(subcommand, f"{path} {name}")
    return surface


def route_surface():
    from glucopulse.app.wizard import guard, live, routes

    app = FastAPI()
    app.include_router(routes.router, prefix=guard.API)
    document = app.openapi()
    surface = {f"WEBSOCKET {guard.API}{route.path}": [] for route in live.router.routes}
    for path, operations in document["paths"].items():
        for verb, operation in operations.items():
            fields = {p["name"]: p["required"] for p in operation.get("parameters", ())}
            for name in re.findall(r"schemas/(\w+)", json.dumps(operation.get("requestBody"))):
                body = document["components"]["schemas"][name]
                fields |= {key: key in body.get("required", ()) for key in body["properties"]}
            surface[f"{verb.upper()} {path}"] = [
                f"{key} KEYWORD_ONLY {'required' if needed else 'optional'}"
                for key, needed in fields.items()
            ]
    return surface


def public_surface():
    return python_surface() | command_surface() | route_surface()


if __name__ == "__main__":
    entries = (f"{json.dumps(k)}: {json.dumps(v)}" for k, v in public_surface().items())
    print("{\n" + ",\n".join(entries) + "\n}")
