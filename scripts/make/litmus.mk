# SPDX-License-Identifier: GPL-2.0

LITMUS := $(LAB) python3 -m litmus

.PHONY: litmus litmus-update litmus-graph klitmus klitmus-qemu klitmus-judge

litmus: ## Run herd7 on the litmus tests and check the verdicts [TEST=part-of-a-name]
	@$(LITMUS) check --test $(call quote,$(TEST))

litmus-update: ## Rewrite the litmus tests from the ordering table and litmus/shapes
	@$(LITMUS) update

litmus-graph: ## Draw the offending execution of TEST=name [MODEL=lkmm-6.1] [OUT=file.svg]
	@$(LITMUS) graph --test $(call quote,$(TEST)) --model $(call quote,$(MODEL)) --output $(call quote,$(OUT))

# ARCH alone means the lab's kernel. With KDIR it is Kbuild's, for a cross build.
ifeq ($(origin ARCH),command line)
KLITMUS_IN_QEMU := $(filter file undefined,$(origin KDIR))
endif

klitmus: ## Build the LKMM tests as modules for KDIR, or run them in QEMU with ARCH= [TEST=]
ifneq ($(KLITMUS_IN_QEMU),)
	@$(LITMUS) klitmus-qemu --test $(call quote,$(TEST)) --arch $(call quote,$(ARCH))
else
	@test -f $(call quote,$(KDIR)/Module.symvers) || { \
		echo $(call quote,$(KDIR))" is not a built kernel tree; set KDIR, or ARCH to use QEMU" >&2; exit 1; }
	@folder=$$($(LITMUS) klitmus-sources --test $(call quote,$(TEST))) && \
		$(MAKE) -C $(call quote,$(KDIR)) M="$$folder" modules && \
		echo "As root: cd $$folder && sh run.sh >results; then: make klitmus-judge LOG=..."
endif

klitmus-qemu:
	@$(LITMUS) klitmus-qemu --test $(call quote,$(TEST)) --arch arm64

klitmus-judge: ## Check LOG=file, the output of klitmus's run.sh, against the LKMM [TEST=]
	@$(LITMUS) klitmus-judge --test $(call quote,$(TEST)) --log $(call quote,$(LOG))

TESTS += litmus
FULL_TESTS += klitmus-qemu
