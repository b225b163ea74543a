# SPDX-License-Identifier: GPL-2.0
#
# Running the module in QEMU.

# $(call option,flag,VARIABLE): the flag, if the variable is set.
option = $(if $($2),$(call quote,--$1=$($2)))
MACHINE_OPTIONS = $(call option,arch,ARCH) $(call option,kernel,KERNEL) $(call option,cpus,CPUS) \
	$(call option,nodes,NODES) $(call option,accel,ACCEL) $(call option,params,PARAMS)
CNALAB := $(LAB) python3 -m cnalab

.PHONY: run locktorture bench-locality kernel versions
BENCHES += bench-locality

run: ## Stress the lock in QEMU [ARCH= CPUS= NODES= PARAMS= REPORT= KERNEL= ACCEL=]
	@$(CNALAB) run $(MACHINE_OPTIONS) $(call option,report,REPORT)

locktorture: ## Run the kernel's locktorture on the Rust slowpath [ARCH= SECONDS= PARAMS=]
	@$(CNALAB) locktorture $(MACHINE_OPTIONS) $(call option,seconds,SECONDS)

bench-locality: ## Measure how often the lock changes node, under -icount
	@$(CNALAB) locality $(MACHINE_OPTIONS)

kernel: ## Build a lab kernel and print its folder [ARCH= KERNEL=]
	@$(CNALAB) kernel $(MACHINE_OPTIONS)

versions: ## Print the versions of the lab's tools
	@$(CNALAB) versions
