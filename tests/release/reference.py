"""Writes the parts of docs/reference/ that the code already says: `make reference`.

A page marks such a part with `<!-- generated: NAME -->` and `<!-- end -->`, and the function that
`PARTS` has under that name gives what stands between them.
"""

import ast
import inspect
import re
from collections import Counter, defaultdict
from enum import Enum
from itertools import pairwise
from typing import Literal, get_args, get_origin

from stream_igmm import IncrementalGMM
from stream_igmm.app.ingest import programme
from stream_igmm.flights import spec
from stream_igmm.flights.layout import Axis
from stream_igmm.flights.toml_files import PROGRAMMES, SPECS
from stream_igmm.notify import relay
from tests.docs.pages import ROOT
from tests.release.commands import arguments, commands, flags, options, usage
from tests.release.surface import console_app, series, service_metrics

PAGES = sorted((ROOT / "docs/reference").glob("*.md"))

_PART = re.compile(r"(<!-- generated: (.+?) -->\n).*?(<!-- end -->)", re.DOTALL)
_DEFAULT = re.compile(r"\s*\[default: (.*)\]")
_FEWEST_SHARING = 3


def up_to_date(text):
    return _PART.sub(lambda part: f"{part[1]}\n{PARTS[part[2]]()}\n\n{part[3]}", text)


def _table(headings, rows):
    top, *body = (f"| {' | '.join(cells)} |" for cells in (headings, *rows))
    return "\n".join([top, "|---" * len(headings) + "|", *body]).replace("|  |", "| |")


def _code(names):
    return ", ".join(f"`{name}`" for name in names)


def _one_line(text):
    return " ".join((text or "").split())


def _shared(tables):
    """The rows that several tables have, to be stated once. A row's first cell is its name, and
    of rows with one name only the commonest is shared."""
    uses = Counter(row for rows in tables for row in rows)
    shared = {}
    for row, times in uses.most_common():
        if times >= _FEWEST_SHARING:
            shared.setdefault(row[0], row)
    return sorted(shared.values())


def _commands():
    every = commands()
    rows = {name: list(map(_option, options(command))) for name, command in every.items()}
    shared = _shared(rows.values())
    headings = "Option", "Default", "Meaning"
    parts = ["## Shared options", _table(headings, shared)]
    for name, command in every.items():
        required = [f"{each.opts[0]} {each.metavar}" for each in options(command) if each.required]
        line = " ".join(["stream-igmm", name, *map(usage, arguments(command)), *required])
        parts += [f"## {name}", f"`{line}`", _one_line(command.help)]
        own = [*map(_option, arguments(command)), *(r for r in rows[name] if r not in shared)]
        if own:
            parts.append(_table(headings, own))
        if taken := [each.opts[0] for each in options(command) if _option(each) in shared]:
            parts.append(f"[Shared options](#shared-options): {_code(taken)}.")
    return "\n\n".join(parts)


def _option(parameter):
    if parameter.param_type_name == "argument":
        names = [usage(parameter)]
    else:
        names = [f"{flag} {parameter.metavar or ''}".strip() for flag in flags(parameter)]
    meaning = parameter.help or ""
    if described := _DEFAULT.search(meaning):
        default, meaning = described[1], _DEFAULT.sub("", meaning)
    elif parameter.required or parameter.default is None or parameter.default is False:
        default = ""
    else:
        default = "on" if parameter.default is True else str(parameter.default)
    return _code(names), default, meaning


def _metrics(families):
    rows = [
        (f"`{name}`", family.type, _code(labels), family.documentation)
        for name, labels, family in series(families)
    ]
    return _table(("Name", "Type", "Labels", "Meaning"), rows)


def _console_metrics():
    metrics = console_app().state.metrics
    metrics.requests.labels("", "")
    return _metrics(metrics.registry.collect())


def _notify_metrics():
    metrics = relay.Metrics()
    for metric in (metrics.alerts, metrics.failures, metrics.waiting):
        metric.labels("")
    return _metrics(metrics.registry.collect())


def _routes():
    description = console_app().openapi()
    schemas = description["components"]["schemas"]
    sections = defaultdict(list)
    for path, operations in description["paths"].items():
        for method, operation in operations.items():
            route = f"`{method.upper()} {path.removeprefix('/api/v1')}`"
            does = _one_line(operation["description"])
            sections[operation["tags"][0]].append((route, does, _inputs(operation, schemas)))
    taken = (inputs for routes in sections.values() for *_, inputs in routes)
    shared = _shared([row for row in inputs if row[1]] for inputs in taken)
    parts = ["## Shared parameters", _table(("Name", "Meaning"), shared)]
    for section, routes in sections.items():
        rows = [(route, does, _listed(inputs, shared)) for route, does, inputs in routes]
        parts += [f"## {section}", _table(("Route", "Does", "Takes"), rows)]
    return "\n\n".join(parts)


def _inputs(operation, schemas):
    """The name and meaning of each parameter of a route's query, and of each field of its body."""
    found = [
        (each["name"], each["schema"], each["required"])
        for each in operation.get("parameters", ())
        if each["in"] == "query"
    ]
    for name in _named_in(operation.get("requestBody")):
        fields, required = schemas[name]["properties"], schemas[name].get("required", ())
        found += [(field, schema, field in required) for field, schema in fields.items()]
    rows = []
    for name, schema, is_required in found:
        meaning = schema.get("description", "")
        for kind in _named_in(schema):
            if values := schemas[kind].get("enum"):
                meaning = f"One of {_code(values)}. {meaning}"
            else:
                meaning = f"An object of {_code(schemas[kind]['properties'])}. {meaning}"
        rows.append((f"**`{name}`**" if is_required else f"`{name}`", meaning.strip()))
    return rows


def _named_in(part):
    """The schemas to which a part of the API's description refers."""
    return dict.fromkeys(re.findall(r"schemas/([\w-]+)", str(part)))


def _listed(inputs, shared):
    own = [row for row in inputs if row[1] and row not in shared]
    bare = ", ".join(row[0] for row in inputs if row not in own)
    return "<br>".join(filter(None, [bare, *map(": ".join, own)]))


def _keys(table):
    """The keys of a TOML table, from the fields of its schema and their docstrings."""
    meanings = {}
    for owner in reversed(table.__mro__):
        if owner.__module__.startswith("stream_igmm"):
            meanings |= _docstrings_of_fields(owner)
    rows = []
    for key, field in table.model_fields.items():
        if field.is_required():
            default = "Required"
        elif field.default in (None, "", [], {}):
            default = ""
        else:
            default = f"`{field.default}`".lower().replace(".0`", "`")
        choices = _choices(field.annotation)
        rows.append((f"`{key}`", default, meanings[key] + f" One of {choices}." * bool(choices)))
    return _table(("Key", "Default", "Meaning"), rows)


def _docstrings_of_fields(owner):
    body = ast.parse(inspect.getsource(owner)).body[0].body
    return {
        field.target.id: _one_line(after.value.value)
        for field, after in pairwise(body)
        if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr)
    }


def _choices(annotation):
    if get_origin(annotation) is Literal:
        return _code(filter(None, get_args(annotation)))
    for kind in (annotation, *get_args(annotation)):
        if isinstance(kind, type) and issubclass(kind, Enum):
            return _code(kind)
    return ""


def _opening_comment(files, name):
    return files.read(files.find(name)).partition("\n")[0].removeprefix("# ")


def _link(files, name):
    return f"[`{name}`](../../{files.find(name).relative_to(ROOT).as_posix()})"


def _shipped_specs():
    rows = []
    for name in SPECS.shipped():
        cut = spec.load_spec(name)
        unit = "nm" if cut.axis is Axis.DISTANCE else "s"
        window = "Whole log" if cut.axis is Axis.NONE else f"{cut.start:g} to {cut.end:g} {unit}"
        rows.append((_link(SPECS, name), window, _opening_comment(SPECS, name)))
    return _table(("Name", "Window", "Cuts"), rows)


def _shipped_programmes():
    rows = [
        (
            _link(PROGRAMMES, name),
            f"`{aircraft.name}`",
            _code(aircraft.patterns),
            ", ".join(phase.name for phase in aircraft.phases),
        )
        for name in PROGRAMMES.shipped()
        for aircraft in programme.load_programme(name).aircraft
    ]
    return _table(("Programme", "Type", "Files", "Phases"), rows)


def _docstring_section(title):
    """The entries under a heading of the estimator's docstring, which is in NumPy's style."""
    section = inspect.getdoc(IncrementalGMM).partition(f"{title}\n{'-' * len(title)}\n")[2]
    entries = re.findall(r"^(\S.*) : (.+)\n((?: .+\n?)+)", section.partition("\n\n")[0], re.M)
    rows = [(_code(names.split(", ")), kind, _one_line(text)) for names, kind, text in entries]
    return _table(("Name", "Type", "Meaning"), rows)


def _methods():
    rows = []
    for name in vars(IncrementalGMM):
        method = getattr(IncrementalGMM, name)
        is_ours = inspect.isroutine(method) and method.__module__ == IncrementalGMM.__module__
        if is_ours and not name.startswith("_"):
            given = inspect.signature(method).parameters
            call = ", ".join(each for each in given if each not in ("self", "y", "context"))
            rows.append((f"`{name}({call})`", _one_line(method.__doc__)))
    return _table(("Method", "Gives or does"), rows)


PARTS = {
    "commands": _commands,
    "metrics of serve": lambda: _metrics(service_metrics()),
    "metrics of console": _console_metrics,
    "metrics of notify": _notify_metrics,
    "routes": _routes,
    "keys of log": lambda: _keys(spec._Log),
    "keys of anchor": lambda: _keys(spec._Anchor),
    "keys of window": lambda: _keys(spec._Window),
    "keys of a parameter": lambda: _keys(spec._Parameter),
    "keys of a condition": lambda: _keys(spec._ContextField),
    "keys of a limit": lambda: _keys(spec.LimitEntry),
    "keys of a measurement": lambda: _keys(spec.MeasurementEntry),
    "keys of a programme": lambda: _keys(programme._File),
    "keys of an aircraft type": lambda: _keys(programme._Aircraft),
    "shipped specs": _shipped_specs,
    "shipped programmes": _shipped_programmes,
    "parameters of the estimator": lambda: _docstring_section("Parameters"),
    "attributes of the estimator": lambda: _docstring_section("Attributes"),
    "methods of the estimator": _methods,
}

if __name__ == "__main__":
    for page in PAGES:
        page.write_text(up_to_date(page.read_text(encoding="utf-8")), encoding="utf-8")
