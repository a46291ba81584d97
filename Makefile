PYTHON ?= python3
PORT ?= 5006
BIN := .venv/bin

.PHONY: serve test test-newest quick lint docs bench bench-peers

serve: .venv/installed
	$(BIN)/panel serve dashboard/app.py --address 127.0.0.1 --port $(PORT) --warm \
		--allow-websocket-origin localhost:$(PORT) --allow-websocket-origin 127.0.0.1:$(PORT)

# In the order of collection the long browser files come first and together, so each process starts
# one server and one browser, and short files even out the end.
test: .venv/installed-dev
	$(BIN)/python -m tests.browser.chromium
	$(BIN)/python -m compileall -q engine dashboard
	$(BIN)/pytest -n logical --maxprocesses 4 --dist loadfile --no-loadscope-reorder

# The built wheel, on the newest Python that the dependencies support. Needs micromamba.
test-newest:
	.ci/newest

quick: .venv/installed-dev
	$(BIN)/pytest -q -n logical --maxprocesses 4 --dist loadfile \
		-m "not slow and not browser and not install and not processes"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-docs
	$(BIN)/mkdocs build --strict

bench: .venv/installed-dev bench-peers
	$(BIN)/python -m compileall -q engine dashboard
	$(BIN)/python -m tests.browser.chromium
	$(BIN)/python -m benchmarks.core
	$(BIN)/python -m benchmarks.estimators
	$(BIN)/python -m benchmarks.basis
	$(BIN)/python -m benchmarks.trends
	$(BIN)/python -m benchmarks.state_space
	$(BIN)/python -m benchmarks.predict
	$(BIN)/python -m benchmarks.averages
	$(BIN)/python -m benchmarks.areas
	$(BIN)/python -m benchmarks.design speed
	$(BIN)/python -m benchmarks.cokriging
	$(BIN)/python -m benchmarks.counts
	$(BIN)/python -m benchmarks.awkward
	$(BIN)/python -m benchmarks.waiting
	$(BIN)/python -m benchmarks.browser
	$(BIN)/python -m benchmarks.autosave
	$(BIN)/python -m benchmarks.memory
	$(BIN)/python -m benchmarks.scale
	$(BIN)/python -m benchmarks.large

# The packages that `make bench` compares with, kept apart from the product.
bench-peers: .venv-peers/installed
	@Rscript -e 'library(gstat)' >/dev/null 2>&1 || \
		echo "For the gstat rows: apt-get install --no-install-recommends r-cran-gstat"

.venv-peers/installed: benchmarks/peers/requirements.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install -r $<
	touch $@

$(BIN)/pip:
	$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -e .
	$(BIN)/python -m compileall -q engine dashboard
	touch $@

.venv/installed-docs: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -e ".[docs]"
	touch $@ .venv/installed

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -e ".[dev]"
	touch $@ .venv/installed
