# Every target sets up what it needs. The machine must have Python and g++.

PYTHON ?= python3
VENV ?= .venv
# Haystack holds NumPy below 2, so the downstream packages live apart.
INTEGRATIONS_VENV ?= $(VENV)-integrations
# Test this wheel in place of an editable build of the checkout.
WHEEL ?=

BIN := $(abspath $(VENV))/bin
INSTALL := $(BIN)/uv pip install --quiet
PACKAGE := $(if $(WHEEL),$(WHEEL),--editable .)
# Marks an environment that has the package, and says in which of the two forms.
INSTALLED := package-$(if $(WHEEL),wheel,editable).done
BUILD_INPUTS := $(or $(WHEEL),setup.py CMakeLists.txt \
	$(wildcard python/*.i python/*.txt) $(shell find faiss_falconnpp -type f))
CPP_FILES := $(shell find faiss_falconnpp tests docs -name '*.cpp' -o -name '*.h')
PYTHON_INCLUDE = $(shell $(BIN)/python -c 'import sysconfig as s; print(s.get_path("include"))')
# clang-tidy comes without omp.h, and does not know all of GCC's warnings.
TIDY_FLAGS = --quiet -p build/lint --extra-arg=-Wno-unknown-warning-option \
	--extra-arg=-idirafter$(shell $(CXX) -print-file-name=include)

export PATH := $(BIN):$(PATH)
# uv does not compile bytecode, so without a cache every import would.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-python test-cpp test-integrations test-packaging lint format \
	dist tools clean
.NOTPARALLEL:

demo: $(VENV)/$(INSTALLED)
	mkdir -p build
	$(BIN)/faiss-falconnpp compare $(if $(DATA),"$(DATA)") --output build/demo $(ARGS)

test: test-cpp test-python

test-python: tools $(VENV)/$(INSTALLED)
	$(BIN)/python -m pytest $(ARGS)

test-cpp: tools
	tests/cpp/run.sh native build/cpp-native

test-integrations: $(INTEGRATIONS_VENV)/$(INSTALLED)
	$(INTEGRATIONS_VENV)/bin/python -m pytest tests/integrations $(ARGS)

# With WHEEL, it takes dist/ as it is.
test-packaging: tools $(if $(WHEEL),,dist)
	$(BIN)/python -m pytest tests/packaging $(ARGS)

lint: tools
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(CPP_FILES)
	$(BIN)/cmake -GNinja -S . -B build/lint --log-level=ERROR -DFALCONNPP_BUILD_PYTHON=ON \
		-DFALCONNPP_PYTHON_INCLUDE=$(PYTHON_INCLUDE)
	sed -n 's/.*"file": "\(.*\/faiss_falconnpp\/.*\)".*/\1/p' \
		build/lint/compile_commands.json | sort -u | \
		xargs -d '\n' -P "$$(nproc)" -n 1 $(BIN)/clang-tidy $(TIDY_FLAGS)

format: tools
	$(BIN)/ruff check --fix-only
	$(BIN)/ruff format
	$(BIN)/clang-format -i $(CPP_FILES)

# The sdist, and the wheel built from it.
dist: tools
	rm -rf dist
	$(BIN)/python -m build --installer uv

tools: $(VENV)/tools.done

clean:
	rm -rf build dist $(VENV) $(INTEGRATIONS_VENV) python/*.egg-info python/*/*.so

$(BIN)/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet uv

$(VENV)/tools.done: pyproject.toml | $(BIN)/uv
	$(INSTALL) --python $(VENV) -r pyproject.toml --all-extras --group test --group lint
	touch $@

$(VENV)/$(INSTALLED): pyproject.toml $(BUILD_INPUTS) | $(BIN)/uv
	@echo "Installing faiss-falconnpp. A first build takes about a minute."
	rm -f $(@D)/package-*.done
	$(INSTALL) --python $(VENV) -r pyproject.toml --extra compare \
		--reinstall-package faiss-falconnpp $(PACKAGE)
	touch $@

$(INTEGRATIONS_VENV)/$(INSTALLED): pyproject.toml $(BUILD_INPUTS) | $(BIN)/uv
	rm -f $(@D)/package-*.done
	$(BIN)/uv venv --quiet --allow-existing --python $(BIN)/python $(INTEGRATIONS_VENV)
	$(INSTALL) --python $(INTEGRATIONS_VENV) --group integrations \
		--reinstall-package faiss-falconnpp $(PACKAGE)
	touch $@
