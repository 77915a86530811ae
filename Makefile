PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
INSTALL := "$(BIN)/python" -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo test test-slow lint bench

demo: $(VENV)/core
	"$(BIN)/choreo-opt" examples/swap.pvl --cp-project -t pvl
	"$(BIN)/choreo-opt" examples/swap.pvl --ep-project -t pvl
	"$(BIN)/choreo" run examples/ring_sum.pvl --arg N=4 --arg 'values=[1, 2, 3, 4]'

test: $(VENV)/all
	"$(BIN)/lit" -sv tests/filecheck examples/message-count/tests
	"$(BIN)/pytest" -q --durations 5 -n 2 --dist worksteal

test-slow: $(VENV)/all
	"$(BIN)/pytest" -q -m slow -n 2 --dist worksteal

lint: $(VENV)/all
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	PYTHONPATH=typings "$(BIN)/lint-imports" --no-cache
	"$(BIN)/pyright" --pythonpath "$(BIN)/python"

bench: $(VENV)/all
	for name in compiler engines transfers native prover proofs watch; do "$(BIN)/python" benchmarks/$$name.py || failed=1; done; \
	exit $${failed:-0}

$(VENV)/core: pyproject.toml constraints.txt
	$(PYTHON) -m venv "$(VENV)"
	$(INSTALL) -e .
	"$(BIN)/python" -m compileall -q choreo_dialect passes runtime tools
	touch "$@"

$(VENV)/all: $(VENV)/core examples/message-count/pyproject.toml
	$(INSTALL) -e '.[verify,mpi,lsp,dev]' -e examples/message-count
	touch "$@"
