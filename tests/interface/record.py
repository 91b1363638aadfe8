"""`python -m tests.interface.record [JOB ...]` adds what is new to released.json."""

import json
import sys
from pathlib import Path

import calibrate
import jaxcredit
from tests.interface import jobs, surface

RELEASED = Path(__file__).with_name("released.json")


def released():
    return json.loads(RELEASED.read_text())


def breaks(old, new):
    """How the parameters `new` fail a program that was written for `old`."""

    def parts(parameter):
        name, is_optional, default = parameter.lstrip("*").partition("=")
        return name, (bool(is_optional), default)

    def positional(parameters):
        return [parts(p)[0] for p in parameters if not p.startswith("*")]

    before, now = dict(map(parts, old)), dict(map(parts, new))
    found = [f"{name} is gone" for name in before.keys() - now.keys()]
    found += [
        f"{name} is newly required" for name in now.keys() - before.keys() if not now[name][0]
    ]
    found += [
        f"the default of {name} has changed"
        for name in before.keys() & now.keys()
        if before[name][0] and before[name] != now[name]
    ]
    is_reordered = positional(new)[: len(positional(old))] != positional(old)
    return sorted(found) + ["the positions have changed"] * is_reordered


def all_breaks(old, new):
    found = {name: breaks(old[name], new[name]) if name in new else ["it is gone"] for name in old}
    for name in old.keys() & new.keys() & _named_tuples():
        if len(new[name]) > len(old[name]):
            found[name].append("a tuple that users unpack has grown")
    return {name: causes for name, causes in found.items() if causes}


def _named_tuples():
    public = [*surface.public_objects(jaxcredit), *surface.public_objects(calibrate)]
    return {name for name, x in public if isinstance(x, type) and issubclass(x, tuple)}


def main(labels):
    whole = released()
    current = {"calls": surface.calls(), "flags": surface.flags()}
    current |= {label: jobs.columns(label) for label in labels or jobs.QUICK}
    for part, new in current.items():
        if found := all_breaks(whole.get(part, {}), new):
            sys.exit(f"this would break users' programs: {found}")
    parts = [
        f"{json.dumps(part)}: {{\n"
        + ",\n".join(
            f"  {json.dumps(name)}: {json.dumps(x)}" for name, x in sorted(entries.items())
        )
        + "\n}"
        for part, entries in (whole | current).items()
    ]
    RELEASED.write_text("{\n" + ",\n".join(parts) + "\n}\n")


if __name__ == "__main__":
    main(sys.argv[1:])
