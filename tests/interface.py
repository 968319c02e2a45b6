"""Describe the public interface, as ``fixtures/interface.json`` pins it.

To pin what has been added since: python tests/interface.py > tests/fixtures/interface.json
"""

import argparse
import contextlib
import csv
import dataclasses
import importlib
import inspect
import io
import json
import tempfile
from pathlib import Path

import octlayers
import octlayers.batch
from octlayers.analysis import posterior, quality
from octlayers.cli import build_parser, main
from octlayers.training.phantom import phantom, save_labelled

DOCUMENTED_FUNCTIONS = ("octlayers.io.export.to_eyepy", "octlayers.training.phantom.phantom")


def parameters(function):
    """Each parameter's name, kind and default."""
    return [
        [one.name, one.kind.name, None if one.default is one.empty else repr(one.default)]
        for one in inspect.signature(function).parameters.values()
    ]


def public_objects():
    """Every public function and class by its dotted name."""
    found = {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in (octlayers, octlayers.batch)
        for name in module.__all__
    }
    for module in (posterior, quality):
        for name, value in vars(module).items():
            if not name.startswith("_") and getattr(value, "__module__", "") == module.__name__:
                found[f"{module.__name__}.{name}"] = value
    for path in DOCUMENTED_FUNCTIONS:
        module, name = path.rsplit(".", 1)
        found[path] = getattr(importlib.import_module(module), name)
    return found


def describe_python(example):
    """The signature of each function and method, and the attributes and bases of each class."""
    model = octlayers.load_model("gaussian")
    result = octlayers.segment(example.scan, model)
    returned = [model, octlayers.measure(result), octlayers.evaluate([example], model)]
    others = [example.scan, octlayers.batch.Study("out"), octlayers.OrientationError("turned")]
    instances = {type(one): one for one in (*returned, *others)}
    objects = public_objects() | {type(one).__name__: type(one) for one in returned}

    signatures, attributes, bases = {}, {}, {}
    for path, value in objects.items():
        if not inspect.isclass(value):
            signatures[path] = parameters(value)
            continue
        if inspect.isfunction(value.__init__):
            signatures[path] = parameters(value)
        names = set(dir(instances.get(value, value))) - set(dir(Exception))
        if dataclasses.is_dataclass(value):
            names |= {field.name for field in dataclasses.fields(value)}
        attributes[path] = sorted(name for name in names if not name.startswith("_"))
        bases[path] = [base.__name__ for base in value.__mro__]
        for name in attributes[path]:
            if callable(method := getattr(value, name, None)):
                signatures[f"{path}.{name}"] = parameters(method)
    return {"signatures": signatures, "attributes": attributes, "bases": bases}


def describe_commands():
    """Each command's flags and positional arguments, with what they take."""
    main_parser = build_parser()
    (commands,) = (a for a in main_parser._actions if isinstance(a, argparse._SubParsersAction))
    return {
        f"{command} {flag}".strip(): {
            "action": type(action).__name__,
            "values": action.nargs,
            "default": action.default,
            "required": action.required,
            "choices": list(action.choices or ()),
        }
        for command, parser in {"": main_parser, **commands.choices}.items()
        for action in parser._actions
        for flag in action.option_strings or ["COMMAND" if action is commands else action.dest]
    }


def describe_tables(example):
    """The columns of each CSV file that the commands write."""
    commands = (
        "segment in/eye.npz -o result.npz -o boundaries.csv --model gaussian",
        "measure result.npz -o thickness.csv",
        "evaluate in/eye.npz --model gaussian -o errors.csv",
        "evaluate --controls result.npz --cases result.npz -o roc.csv",
        *(
            f"batch in -o {pattern} --pattern {pattern} --model gaussian"
            for pattern in ("raster", "line", "circle")
        ),
    )
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        save_labelled(example, "in/eye.npz")
        for command in commands:
            assert main(command.split()) == 0, command
        return {
            path.as_posix(): next(csv.reader(path.read_text("utf-8-sig").splitlines()))
            for path in sorted(Path().rglob("*.csv"))
        }


def describe():
    """The whole interface, as plain lists and dictionaries."""
    example = phantom(1, (5, 176, 192))
    return {
        **describe_python(example),
        "flags": describe_commands(),
        "columns": describe_tables(example),
    }


if __name__ == "__main__":
    sections = [
        f"{json.dumps(title)}: {{\n"
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for title, entries in describe().items()
    ]
    print("{\n" + ",\n".join(sections) + "\n}")
