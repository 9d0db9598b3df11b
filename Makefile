# `make demo` and `make test` set up a private environment in .venv, from pinned requirements.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
# The pins are complete, and Python compiles the few modules that are used when it first imports them.
INSTALL := $(BIN)/python -m pip install --quiet --no-deps --no-compile
unexport PYTHONDONTWRITEBYTECODE
# tests/support/lanes.py says how the workers share the tests out.
SHARED_OUT := --dist loadgroup --no-loadscope-reorder
QUICK := $(addprefix tests/,stream dsp classifiers detectors pipeline control session released)

.PHONY: demo quick test windows lint install kernels speed pins wheels

demo: $(VENV)/installed
	$(BIN)/rtbci demo $(ARGS)

install: $(VENV)/installed

test: kernels
	$(BIN)/python -m pytest -n 4 $(SHARED_OUT) $(ARGS)

quick: $(VENV)/installed-test
	$(BIN)/python -m pytest -n 3 $(SHARED_OUT) $(QUICK) $(ARGS)

# The Windows build, under Wine.
windows: $(VENV)/installed-test
	tests/windows/install $(BIN)/uv
	$(BIN)/python -m pytest -n 2 tests/windows/test_under_wine.py $(ARGS)

lint: $(VENV)/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(VENV)/installed: deploy/requirements.txt pyproject.toml
	test -d $(BIN) || $(PYTHON) -m venv $(VENV)
	$(INSTALL) -r deploy/requirements.txt
	$(INSTALL) --editable .
	touch $@

$(VENV)/installed-test: $(VENV)/installed deploy/requirements-test.txt
	$(INSTALL) -r deploy/requirements-test.txt
	touch $@

# Once, or each of the tests' processes would compile the kernels for itself.
kernels: $(VENV)/installed-test
	@$(BIN)/python -c "from rtbci.dsp.jit import compiled_mark as m; exit(not m().exists())" || $(BIN)/rtbci compile

# The speed tables of docs/results.md, in one run. Keep the machine otherwise idle.
speed: kernels
	$(BIN)/python -m pip install --quiet --editable ".[peers]" -c deploy/requirements-test.txt
	status=0; for run in peers.py steps.py "daemon.py --runs 3" "daemon.py --large --runs 3" \
	    "daemon.py --console --minutes 10" "markers.py --cues 24" offline.py fit.py first_fit.py \
	    "long_course.py --longer"; do echo "== $$run" && $(BIN)/python benchmarks/$$run || status=1; done; \
	    exit $$status

# Run it after changing the dependencies in pyproject.toml.
PIN := $(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate pyproject.toml
pins: $(VENV)/installed-test
	$(PIN) -o deploy/requirements.txt
	$(PIN) --extra test -c deploy/requirements.txt -o deploy/requirements-test.txt
	$(MAKE) wheels

# Fails unless every pin has a wheel on each platform of docs/deployment.md. It installs nothing.
PLATFORMS := x86_64-manylinux_2_36 aarch64-manylinux_2_36 x86_64-pc-windows-msvc x86_64-apple-darwin aarch64-apple-darwin
wheels: $(VENV)/installed-test
	for platform in $(PLATFORMS); do for python in 3.11 3.12 3.13 3.14 3.15; do \
	    case $$platform-$$python in x86_64-apple-darwin-3.1[45]) continue;; esac; \
	    MACOSX_DEPLOYMENT_TARGET=14 $(BIN)/uv pip compile --quiet --only-binary :all: --python-platform $$platform \
	        --python-version $$python deploy/requirements.txt >/dev/null || exit; done; done
