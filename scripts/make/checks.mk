# SPDX-License-Identifier: GPL-2.0
#
# Lints and test suites.

CARGO_OPTIONS := --manifest-path rust/Cargo.toml --locked --workspace
PYTEST := $(LAB) python3 -m pytest -c scripts/pytest.ini --durations=5
SHELL_SCRIPTS := .ci/run scripts/lab scripts/host/package-lists scripts/check-kernel-tree \
	scripts/cnalab/initramfs/init $(shell find scripts -name '*.sh')
PYTHON_PACKAGES := $(dir $(wildcard scripts/*/__init__.py))

.PHONY: lint format test-host trixie-toolchain test-guest test-guest-full
TESTS := lint test-host $(TESTS) test-guest
FULL_TESTS += test-guest-full

lint: ## Run rustfmt, clippy, shellcheck, ruff, mypy and docutils
	$(LAB) rustfmt --check --edition 2021 rust/cna_qspin.rs
	$(CARGO) fmt --manifest-path rust/Cargo.toml --all --check
	$(LAB) shellcheck -x $(SHELL_SCRIPTS)
	$(LAB) ruff check scripts
	$(LAB) ruff format --check scripts
	$(LAB) mypy --strict $(PYTHON_PACKAGES)
	$(LAB) sh -ec 'for page in Documentation/*.rst; do rst2html --strict $$page /dev/null; done'
	$(CARGO) clippy $(CARGO_OPTIONS) --all-targets -- -D warnings
	$(LAB) python3 -m cnalab clippy

format: ## Reformat the Rust and Python
	$(LAB) rustfmt --edition 2021 rust/cna_qspin.rs
	$(CARGO) fmt --manifest-path rust/Cargo.toml --all
	$(LAB) ruff format scripts

test-host: ## Run the tests that need no kernel
	$(CARGO) test $(CARGO_OPTIONS) --release
	$(PYTEST) scripts/tests/host -m 'not full'

# $(call prebuild,ARCH:KERNEL ...): a test builds what it lacks, but pytest would hide the progress.
prebuild = $(if $(K),,@$(foreach name,$1,\
	$(CNALAB) kernel --arch=$(subst :, --kernel=,$(name)) >/dev/null &&) true)

# Tests run in the full toolchain, from which the other cannot be installed.
trixie-toolchain:
	@$(LAB) --tools=trixie true

test-guest: trixie-toolchain ## Run the tests in QEMU [K=pattern]
	$(call prebuild,arm64:default powerpc:default)
	$(PYTEST) scripts/tests/guest -m 'not full' $(if $(K),-k $(call quote,$(K)))

test-guest-full: trixie-toolchain
	$(call prebuild,riscv:default x86_64:stock x86_64:default x86_64:debug arm64:rt)
	$(PYTEST) scripts/tests -m full $(if $(K),-k $(call quote,$(K)))
