PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# pip compiles no module, so without this every new process would compile JAX's sources again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint docs wheel-check gpu-check gpu-table tables recipes

demo: $(VENV)/.installed
	@$(BIN)/jaxecg demo

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.installed-dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir tools/site . site
	@echo "Open site/index.html"

wheel-check:
	PYTHON=$(PYTHON) bash .ci/check-wheel

# The CUDA compiler has an environment of its own, since its plugin would slow every test's start.
gpu-check gpu-table:
	@$(MAKE) --silent VENV=$(VENV)/gpu $(VENV)/gpu/.installed-gpu-check
	JAX_PLATFORMS=cpu TF_CPP_MIN_LOG_LEVEL=2 $(VENV)/gpu/bin/python -m tools.gpu.check \
		$(if $(filter gpu-table,$@),--write)

tables: $(VENV)/.installed-dev
	$(BIN)/python -m tools.column_tables
	$(BIN)/python -m tools.parameter_tables

recipes: $(VENV)/.installed-dev
	$(BIN)/python -m tools.recipes

$(BIN)/python:
	@$(PYTHON) -m venv $(VENV)

# pip's output is shown only if it fails. Python compiles the few modules that get used by itself.
define install
	@echo "Installing jaxecg[$(1)] into $(VENV). That takes a minute or two; the log is $(VENV)/pip.log."
	@$(BIN)/python -m pip install --disable-pip-version-check --no-compile --editable ".[$(1)]" \
		> $(VENV)/pip.log 2>&1 || { tail -n 30 $(VENV)/pip.log; exit 1; }
	@touch $@ $(VENV)/.installed
endef

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(call install,plot)

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(call install,dev)

$(VENV)/.installed-gpu-check: pyproject.toml | $(BIN)/python
	$(call install,gpu-check)
