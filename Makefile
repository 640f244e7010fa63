# Everything lives in .venv, which brings its own installer (uv). Nothing is installed system-wide.
PYTHON ?= python3
BIN := .venv/bin
UV := $(BIN)/uv
READY := .venv/ready
DEV_READY := .venv/dev-ready
INSTALL := $(UV) pip install --quiet --compile-bytecode --python $(BIN)/python --constraints requirements.lock
# Where PYTHONDONTWRITEBYTECODE is set, every process would otherwise compile the source again.
COMPILE := $(BIN)/python -m compileall -q awm federation location_service nexus service_interface spatial_model_server

.PHONY: demo test lint format bench peers lock install clean

demo: $(READY)
	@$(COMPILE)
	@exec $(BIN)/nexus demo --data .demo $(if $(PORT),--port $(PORT))

test: $(DEV_READY)
	@$(COMPILE)
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: $(DEV_READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(DEV_READY)
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

bench: $(DEV_READY) peers
	@$(COMPILE)
	$(BIN)/python -m benchmarks

# pygeoapi gets an environment of its own, since it installs a package named `tests`.
peers: .venv/pygeoapi/bin/pygeoapi

.venv/pygeoapi/bin/pygeoapi: | $(UV)
	$(UV) venv --quiet --allow-existing --python $(BIN)/python .venv/pygeoapi
	$(UV) pip install --quiet --python .venv/pygeoapi/bin/python pygeoapi==0.21.0 gunicorn psycopg2-binary geoalchemy2

install: $(READY)

lock: $(UV)
	$(UV) pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate \
		pyproject.toml --output-file requirements.lock

clean:
	rm -rf .venv .demo

# Debian's Python comes without ensurepip unless python3-venv is installed; the system's pip then stands in.
$(UV):
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Nexus needs Python 3.11 or later: make PYTHON=python3.11")'
	@echo "Setting up .venv" >&2
	@$(PYTHON) -m venv .venv >/dev/null 2>&1 && $(BIN)/python -m pip install --quiet uv \
		|| { $(PYTHON) -m venv --clear --without-pip .venv && $(PYTHON) -m pip --python $(BIN)/python install --quiet uv; } \
		|| { echo "Cannot set up .venv. On Debian or Ubuntu: apt install python3-venv" >&2; exit 1; }

$(READY): pyproject.toml requirements.lock | $(UV)
	@echo "Installing Nexus into .venv" >&2
	@$(INSTALL) --editable .
	@touch $@

$(DEV_READY): pyproject.toml requirements.lock | $(UV)
	@echo "Installing Nexus and its development tools into .venv" >&2
	@$(INSTALL) --editable '.[dev]'
	@touch $@ $(READY)
