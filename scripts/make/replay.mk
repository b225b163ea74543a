# SPDX-License-Identifier: GPL-2.0
#
# Running a kernel's own C. C_PATCH is a Linux tree, or a copy of its kernel/locking.

TRACE ?= rust/tools/sched/traces/c-patch-v15.trace
CNA_SCHED := $(LAB) $(CARGO_RUN) --bin cna-sched --
SHELL_SCRIPTS += scripts/check-c-patch

.PHONY: record replay deadlock ordering-findings

record: ## Record a trace of the C lock in C_PATCH=folder [SEED= STATES= OUT=file]
	@$(CNA_SCHED) record $(call option,c-patch,C_PATCH) $(call option,seed,SEED) \
		$(call option,states,STATES) $(call option,out,OUT)

replay: ## Replay a trace of the C on the Rust lock, or on the C in C_PATCH [TRACE=file]
	@$(CNA_SCHED) replay $(call option,c-patch,C_PATCH) -- $(call quote,$(TRACE))

deadlock: ## Drive the kernel's C into the no-node deadlock [C_PATCH=folder]
	@$(CNA_SCHED) deadlock $(call option,c-patch,C_PATCH)

ordering-findings: ## Run herd7 on the tail exchange as the kernel's C compiles [C_PATCH=folder]
	@$(LAB) python3 -m findings $(call option,c-patch,C_PATCH)
