PYTHON ?= python3
BIN := .venv/bin

# What the EMR nodes have: their Python, and x86_64 or aarch64.
EMR_PYTHON ?= 3.11
EMR_CPU ?= x86_64
EMR_DIR ?= build/emr

.PHONY: demo test test-spark test-slow records lint bench emr

demo: .venv/for-demo
	$(BIN)/dem-spark demo --output out/demo --overwrite

# One session does not keep two cores busy.
test: .venv/installed
	$(BIN)/pytest -n 2 --dist loadfile

test-spark: .venv/installed
	DEM_TEST_ENGINE=spark $(BIN)/pytest -n 2 --dist loadfile -m 'contract and not platform'

test-slow: .venv/installed
	DEM_TEST_ENGINE=spark $(BIN)/pytest -m 'slow and not both_engines'
	$(BIN)/pytest -m 'thorough or both_engines'

# Computes and stores the results that the tests of the report read.
records: .venv/installed
	DEM_TEST_RECORD=1 $(BIN)/pytest tests/report --ignore tests/report/test_records.py

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: .venv/installed
	$(BIN)/python -m benchmarks.run $(ARGS)

# Downloads the wheels for the nodes' platform, so it works from any machine.
emr:
	rm -rf $(EMR_DIR)/environment
	mkdir -p $(EMR_DIR)/environment/bin
	$(PYTHON) -m pip install --quiet --no-compile --only-binary :all: --python-version $(EMR_PYTHON) \
		--platform manylinux_2_28_$(EMR_CPU) --platform manylinux2014_$(EMR_CPU) \
		--target $(EMR_DIR)/environment/lib '.[sas]'
	sed 's/@VERSION@/$(EMR_PYTHON)/' conf/emr/python.sh > $(EMR_DIR)/environment/bin/python
	chmod +x $(EMR_DIR)/environment/bin/python
	tar -C $(EMR_DIR)/environment -cf - bin lib | gzip -1 > $(EMR_DIR)/environment.tar.gz
	rm -r $(EMR_DIR)/environment
	cp jobs/run_dem.py $(EMR_DIR)/

# pyspark-client is a part of pyspark, and the two cannot lie side by side.
.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	if $(BIN)/pip show --quiet pyspark-client 2>/dev/null; then \
		$(BIN)/pip uninstall --quiet --yes pyspark-client; fi
	$(BIN)/pip install --quiet --editable '.[all,test,lint]'
	touch $@ .venv/for-demo

# Sail and the readers alone, unless Spark is there already. Python compiles what it imports.
.venv/for-demo: pyproject.toml
	$(PYTHON) -m venv .venv
	extras=sail,sas; if $(BIN)/pip show --quiet pyspark 2>/dev/null; then extras=all; fi; \
		$(BIN)/pip install --quiet --no-compile --editable ".[$$extras]"
	touch $@
