# SPDX-License-Identifier: GPL-2.0

BENCHES += bench-sim bench-native

CNA_BENCH := $(CARGO_RUN) --bin cna-bench --

.PHONY: bench-sim bench-native
bench-sim: ## Simulate large machines and the policy options [SIM="locktorture scale profiles groups light"]
	@$(LAB) $(CNA_BENCH) sim $(SIM)

bench-native: ## Race the lock on this host's threads against the C qspinlock and mcslock
	@$(LAB) sh -c '$(CNA_BENCH) native "$$CNA_SOURCES/linux"'
