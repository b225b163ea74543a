# SPDX-License-Identifier: GPL-2.0
#
# Packaging, and the test of a first run from a fresh clone.

.PHONY: deb test-clone

deb: ## Make a DKMS package [OUT=folder]
	@scripts/dkms/make-deb $(call quote,$(or $(OUT),.))

# Not a pytest: it has to start outside the lab, as a user does. It tests the last commit.
test-clone:
	@set -e; scratch=$$(mktemp -d); work=; trap 'rm -rf "$$scratch" $${work:+"$$work"}' EXIT; \
	git clone --quiet 'file://$(CURDIR)' "$$scratch/clone"; cd "$$scratch/clone"; \
	work=$$(scripts/lab printenv CNA_WORK); \
	MAKEFLAGS= make run REPORT="$$scratch/report.json"; \
	grep -q '"verdict": "pass"' "$$scratch/report.json"; \
	! git status --porcelain --ignored | grep . || { echo "make run wrote these"; exit 1; }

FULL_TESTS += test-clone
SHELL_SCRIPTS += scripts/run-kbuild scripts/list-module-source
SHELL_SCRIPTS += $(addprefix scripts/dkms/,make-deb postinst prerm dkms.conf)
