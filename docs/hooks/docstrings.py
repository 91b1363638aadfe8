"""Two habits of our docstrings, restated in the form that Griffe's Google parser knows."""

import re

import griffe

# An entry that describes several arguments at once: "start, end: ...", with its further lines.
_SHARED_ENTRY = re.compile(r"^    (?P<names>\w+(?:, \w+)+): (?P<text>.*(?:\n        .*)*)", re.M)


class OurDocstrings(griffe.Extension):
    """Shows an `Example:` as code, and gives each argument of a shared entry its own."""

    def on_instance(self, *, obj, **kwargs):
        if obj.docstring is not None:
            text = re.sub(r"^Example:$", "Examples:", obj.docstring.value, flags=re.M)
            obj.docstring.value = _SHARED_ENTRY.sub(_one_entry_each, text)


def _one_entry_each(entry):
    return "\n".join(f"    {name}: {entry['text']}" for name in entry["names"].split(", "))
