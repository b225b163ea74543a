# SPDX-License-Identifier: GPL-2.0

TRACE ?= rust/tools/sched/traces/c-patch-v15.trace

.PHONY: replay
replay: ## Replay a trace of the C patch on the Rust lock [TRACE=file]
	@$(CNA_CHECK) replay $(call quote,$(TRACE))
