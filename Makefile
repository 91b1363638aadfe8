# `make demo` and `make test` need only Python 3.11 or later: they set up .venv themselves.

PYTHON ?= $(shell for p in python3 python3.14 python3.13 python3.12 python3.11 python; do \
	$$p -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$p && break; done)
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL ?= $(BIN)/python -m pip install
PYTEST := $(WITH) $(BIN)/pytest -n auto --maxprocesses 4 --dist loadgroup

.PHONY: demo test test-slow test-optimised lint docs benchmarks

demo: $(VENV)/.base
	$(BIN)/jaxcredit demo --out demo-output

test: $(VENV)/.dev
	$(PYTEST) -m "not slow and not optimised"

test-slow: $(VENV)/.dev
	JAXCREDIT_SLOW=1 $(PYTEST) -m "slow and not optimised"

test-optimised: $(VENV)/.dev
	JAXCREDIT_SLOW=1 JAXCREDIT_OPTIMISED=1 $(PYTEST) -m optimised

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.docs
	$(BIN)/mkdocs build --strict

benchmarks: $(VENV)/.benchmarks
	@failed=0; for job in $(BENCHMARKS); do \
		echo; $(BIN)/python benchmarks/$$job.py || failed=1; done; exit $$failed

BENCHMARKS := book first_call device merton_inversion creditgrades_fit bonds share_history ibm_fit feller_panel \
	tsallis jdcev_surface tranche basket convertible convertible_book backtest pooled scale var sensitivities

$(BIN)/python:
	@test -n "$(PYTHON)" || { echo "Python 3.11 or later is needed; try make PYTHON=..."; exit 1; }
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(INSTALL) --quiet --editable .
	@touch $@

$(VENV)/.dev $(VENV)/.docs $(VENV)/.benchmarks: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(INSTALL) --quiet --editable '.[$*]'
	@touch $@
