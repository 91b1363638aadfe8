"""FinancePy as a peer. It is GPL, so it lives in an environment and a process of its own.

    python -m venv ~/financepy && ~/financepy/bin/pip install financepy
    export FINANCEPY_PYTHON=~/financepy/bin/python

A benchmark calls `ask`, naming a script beside it that ends with `answer(function)`. Both
interpreters import this module, so it uses the standard library alone.
"""

import json
import os
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path


def ask(script, **request):
    """What the script's function returns for these keywords, with FinancePy's `version`."""
    interpreter = os.environ.get("FINANCEPY_PYTHON")
    if not interpreter or not Path(interpreter).is_file():
        sys.exit("set FINANCEPY_PYTHON to a Python that has FinancePy; see financepy_peer.py")
    with tempfile.TemporaryDirectory() as folder:
        # Files rather than pipes, as FinancePy prints a banner when it is imported.
        question, reply = Path(folder, "question.json"), Path(folder, "reply.json")
        question.write_text(json.dumps(request))
        line = [interpreter, Path(__file__).with_name(script), question, reply]
        run = subprocess.run(line, capture_output=True, text=True, check=False)
        if run.returncode:
            sys.exit(f"FinancePy failed in {script}:\n{run.stderr}")
        return json.loads(reply.read_text())


def answer(function):
    """In the peer's process: call `function`, which returns a dict that JSON can hold."""
    question, reply = map(Path, sys.argv[1:])
    result = function(**json.loads(question.read_text()))
    reply.write_text(json.dumps(result | {"version": version("financepy")}))
