PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FOLDERS := messages actors clients node

# The tests start hundreds of Python processes, and each would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-recorded test-install simulate faults bench lint generate setup clean

run: setup
	$(BIN)/tidebook up --demo $(ARGS)

# One worker more than two cores need, as many tests wait for timeouts and elections. A file stays
# with one worker, which starts its network once. tests/conftest.py gives the order.
test: setup
	$(BIN)/pytest -q -n 3 --dist loadfile --no-loadscope-reorder -m 'not recorded' $(ARGS)

test-recorded: setup
	$(BIN)/pytest -q -n 2 -m recorded $(ARGS)

test-install: setup
	$(BIN)/pytest -q -n 2 tests/installed.py

# The development environment is plain Python, so this installs a compiled copy beside it.
bench:
	test -x build/bench/bin/pip || $(PYTHON) -m venv build/bench
	build/bench/bin/pip install --quiet --disable-pip-version-check -c constraints.txt \
		-r benchmarks/requirements.txt '.[cluster]'
	build/bench/bin/tidebook bench $(ARGS)

simulate: setup
	$(BIN)/python -m tests.simulation $(ARGS)

faults: setup
	$(BIN)/python -m tests.faults $(ARGS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/basedpyright --pythonpath $(BIN)/python
	PYTHONPATH=build/types $(BIN)/lint-imports

# The clients' methods, and the page of messages.
generate: setup
	$(BIN)/python -m tests.generators

setup: $(VENV)/installed build/types

$(VENV)/installed: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[cluster,dev]'
	ln -sfn "$(CURDIR)/build/types/tidebook" \
		"$$($(BIN)/python -c 'import site; print(site.getsitepackages()[0])')/tidebook-stubs"
	touch $@

# Editors and type checkers cannot follow an editable install's import hook, so they read these
# links. `tidebook-stubs` above leads them here from any project that uses this environment.
build/types:
	mkdir -p $@/tidebook
	for folder in $(FOLDERS); do ln -s ../../../$$folder $@/tidebook/$$folder; done

clean:
	rm -rf $(VENV) build dist *.egg-info
