# SPDX-License-Identifier: GPL-2.0
#
# Lints for the stand-in, and for the module on top of it. Each architecture has code of its own.

STAND_IN_RUSTFMT = $(LAB) rustfmt --edition 2021 $(addprefix rust/stand_in/,lib.rs macros.rs glue_import.rs)

.PHONY: lint-stand-in format-stand-in
lint: lint-stand-in
format: format-stand-in

lint-stand-in:
	$(STAND_IN_RUSTFMT) --check
	set -e; work=$$($(LAB) printenv CNA_WORK); for arch in arm64 powerpc x86_64; do \
		tree=$$($(CNALAB) kernel --arch=$$arch --kernel=debian-trixie); \
		$(LAB) make -s KDIR="$$tree" MO="$$work/modules/lint-$$arch" LINT_ONLY=1 FAULTS=1 \
			CLIPPY=1 KRUSTFLAGS=-Dwarnings; \
	done

format-stand-in:
	$(STAND_IN_RUSTFMT)

SHELL_SCRIPTS += rust/stand_in/build-core
