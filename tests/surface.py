"""Describe the public surface as plain data. Run it at a release to write tests/released.json again."""

import dataclasses
import inspect
import json
from pathlib import Path

import typer

import cachecvx as cc
from cachecvx.cli.main import app

RELEASED = Path(__file__).with_name("released.json")
ONE_OF_EACH_MODEL = (
    "wen-uniform",
    "ye-robust",
    "ye-online",
    "cui-game",
    "bharath-offloading",
    "li-outage",
    "li-scenario1",
)


def arguments(function):
    """Each argument as it would be written, with "*" in front of one that is passed by keyword only."""
    marks = {"KEYWORD_ONLY": "*", "VAR_KEYWORD": "**", "VAR_POSITIONAL": "...", "POSITIONAL_ONLY": "/"}
    return [
        marks.get(each.kind.name, "")
        + each.name
        + ("" if each.default is each.empty else f"={each.default!r}")
        for each in inspect.signature(function).parameters.values()
        if not each.name.startswith("_")
    ]


def describe(name, thing):
    """A function's arguments, or those of a class and of its public members. An attribute has none."""
    described = {name: arguments(thing) if inspect.isfunction(thing) else []}
    if inspect.isclass(thing):
        described[name] = arguments(thing.__init__) if inspect.isfunction(thing.__init__) else []
        fields = (
            [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        )
        for member in {*dir(thing), *fields} - set(dir(Exception)):
            if not member.startswith("_"):
                value = getattr(thing, member, None)
                is_ours = inspect.isfunction(value) or inspect.ismethod(value)
                described[f"{name}.{member}"] = arguments(value) if is_ours else []
    return described


def names():
    described = {}
    for name in cc.__all__:
        described |= describe(name, getattr(cc, name))
    for paper in cc.papers.__all__:
        module = getattr(cc.papers, paper)
        for name in module.__all__:
            described |= describe(f"papers.{paper}.{name}", getattr(module, name))
    return described


def attributes():
    """What objects of the public classes hold, and the methods that each model offers."""
    described = {}
    for problem in ONE_OF_EACH_MODEL:
        model = cc.load_problem(problem).model
        described[f"methods of {problem}"] = model.methods()
        for thing in (model, model.popularity, getattr(model, "network", None), getattr(model, "box", None)):
            if thing is not None:
                described[type(thing).__name__] = sorted(key for key in dir(thing) if key[0] != "_")
    return described


def commands():
    group = typer.main.get_command(app)
    return {
        name: [flag for parameter in command.params for flag in (*parameter.opts, *parameter.secondary_opts)]
        for name, command in {"": group, **group.commands}.items()
    }


if __name__ == "__main__":
    parts = []
    for part in (names, attributes, commands):
        lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in sorted(part().items())]
        parts.append(f' "{part.__name__}": {{\n' + ",\n".join(lines) + "\n }")
    RELEASED.write_text("{\n" + ",\n".join(parts) + "\n}\n", encoding="utf-8")
