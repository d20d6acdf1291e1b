# make            regenerate every table and figure (NAME=... for one notebook)
# make test       lint, check types, run the tests, and compare the notebooks' stored outputs
# make lab        open the notebooks in JupyterLab
# make notebooks  refresh the outputs stored in the notebooks (NAME=... for one)

PYTHON ?= python3
VENV := .venv
RUN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)/python
INSTALLED := $(VENV)/installed

# Some systems export NAME as the host's name, so only the command line counts.
ifneq ($(origin NAME),command line)
NAME :=
endif

.PHONY: figures test lint lab notebooks setup

figures: $(INSTALLED)
	$(RUN) -m mamlib reproduce $(NAME)

# Two processes with one BLAS thread each. A notebook's cells must stay in one process.
test: export OPENBLAS_NUM_THREADS ?= 1
test: lint
	$(RUN) -m pytest -n 2 --dist loadfile --nbval --nbval-current-env \
		notebooks tests mamlib README.md docs

lint: $(INSTALLED)
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy

lab: $(INSTALLED)
	$(RUN) -m jupyterlab notebooks $(LAB_OPTIONS)

notebooks: $(INSTALLED)
	$(RUN) -m mamlib.experiments.refresh $(NAME:%=notebooks/%.ipynb)

setup: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c "import sys; sys.version_info >= (3, 11) or sys.exit('mamlib needs Python 3.11 or later: make PYTHON=python3.11')"
	@$(RUN) -m pip --version >/dev/null 2>&1 || $(PYTHON) -m venv $(VENV)
	$(RUN) -m pip install --quiet --disable-pip-version-check -c constraints.txt -e ".[lab,test]"
	@touch $@
