# Each target makes the virtual environment that it needs, from the pinned versions.
PYTHON ?= python3
RUN := .venv-run
DEV := .venv

.PHONY: compiled run test test-systemd lint faults year bench docs lock clean

run: $(RUN)/ready ## The demo: the daemon against sandbox systems
	$(RUN)/bin/sip2-gateway demo $(ARGS)

# Three workers even on two cores, because the tests spend much of their time waiting.
test: compiled ## Every test. Set TEST_POSTGRES_URL to run them on PostgreSQL too
	$(DEV)/bin/pytest --numprocesses=3 --dist=worksteal $(ARGS)

test-systemd: $(DEV)/ready ## Follow docs/administrators/install.md in a booted guest. Needs root on Debian, and qemu
	$(DEV)/bin/python -m tests.systemd $(ARGS)

lint: $(DEV)/ready
	$(DEV)/bin/ruff check .
	$(DEV)/bin/ruff format --check .
	$(DEV)/bin/mypy
	$(DEV)/bin/lint-imports

faults: compiled ## The long fault run
	$(DEV)/bin/python -m tests.faults $(ARGS)

year: $(DEV)/ready ## The simulated year
	$(DEV)/bin/python -m tests.year $(ARGS)

bench: compiled
	$(DEV)/bin/python -m tests.benchmarks $(ARGS)

docs: $(DEV)/ready ## Draw the state diagrams from the tables
	$(DEV)/bin/python -m gateway.circulation.diagrams > docs/reference/state-machines.md

lock: ## Pin the versions again after a change to pyproject.toml. Needs uv
	uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		pyproject.toml --group build -o requirements/run.txt
	uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		pyproject.toml --group dev --extra postgres -c requirements/run.txt -o requirements/dev.txt

# These targets start many daemons, which is slow where Python is told to keep no bytecode itself.
compiled: $(DEV)/ready
	$(DEV)/bin/python -m compileall -q gateway http sip2 storage tests

clean:
	rm -rf $(RUN) $(DEV) build dist *.egg-info

$(RUN)/ready: requirements/run.txt pyproject.toml setup.py
$(DEV)/ready: requirements/dev.txt pyproject.toml setup.py
$(RUN)/ready $(DEV)/ready:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: try make PYTHON=python3.11")'
	$(PYTHON) -m venv --clear $(@D)
	$(@D)/bin/pip install --quiet --disable-pip-version-check -r $(filter requirements/%,$^)
	$(@D)/bin/pip install --quiet --disable-pip-version-check --no-deps --no-build-isolation -e .
	touch $@
