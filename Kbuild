# SPDX-License-Identifier: GPL-2.0

obj-m := cna_qspin.o
cna_qspin-y := rust/cna_qspin.o rust/linux/glue.o rust/linux/glue_cpus.o
obj-$(if $(SAMPLE),m) += rust/samples/cna_sample.o

crate := $(obj)/rust/cna_qspin.o
bindings := $(obj)/rust/linux/glue_generated.rs
inline_glue := $(obj)/rust/linux/glue_inline.bc
targets += rust/linux/glue_generated.rs rust/linux/glue_inline.bc
clean-files += rust/*.bc

ccflags-$(if $(FAULTS),y) += -DCNA_FAULTS
rustflags-$(if $(FAULTS),y) += --cfg CNA_FAULTS

# Identical builds of the lock keep their own names, in profiles and backtraces.
rustflags-y += -Zmerge-functions=disabled

# Without this, powerpc cannot make a tail call to one of the crate's own functions.
rustflags-y += -Zdefault-visibility=hidden

# A match in the slowpath must not become an indirect branch.
rustflags-y += $(if $(call rustc-min-version,109300),-Cjump-tables=n,-Zno-jump-tables)

# As in the C, a leaf function on arm64 needs no frame record.
ifdef CONFIG_ARM64
rustflags-remove-y += -Cforce-frame-pointers=y
rustflags-y += -Cforce-frame-pointers=non-leaf
endif

# The header needs none of the C compiler's own flags, which libclang may not know.
bindgen_target_arm64 := aarch64-linux-gnu
bindgen_target_powerpc := powerpc64le-linux-gnu
bindgen_target_riscv := riscv64-linux-gnu
bindgen_target_x86 := x86_64-linux-gnu

quiet_cmd_cna_bindgen = BINDGEN $@
      cmd_cna_bindgen = mkdir -p $(@D); $(BINDGEN) $< -o $@ --rust-target 1.85 --use-core \
	--ctypes-prefix ffi --no-layout-tests --no-doc-comments --no-debug '.*' --no-copy '.*' \
	--allowlist-item '(__)?(cna|CNA)_.*' --opaque-type qspinlock \
	--blocklist-type 'dentry|file_operations|lock_class.*|lockdep_.*|task_struct' \
	--blocklist-type '.*list_(head|node)|lock_trace|lock_chain' \
	-- --target=$(bindgen_target_$(SRCARCH)) -std=gnu11 -fms-extensions -w -D__KERNEL__ -DMODULE \
	-Wp,-MMD,$(depfile) $(NOSTDINC_FLAGS) $(LINUXINCLUDE) $(ccflags-y) \
	-include $(srctree)/include/linux/compiler_types.h

$(bindings): $(src)/rust/linux/glue.h FORCE
	$(call if_changed_dep,cna_bindgen)

$(crate): $(bindings)
export CNA_BUILD := kernel-crate
export CNA_GLUE_BINDINGS := $(abspath $(bindings))

ifdef CONFIG_RUSTC_CLANG_LLVM_COMPATIBLE

# Each atomic, barrier and per-CPU access is a call from Rust into C. Linking the two as LLVM
# bitcode inlines them. CONFIG_RUST_INLINE_HELPERS does the same, but only for the kernel's own
# helpers, and not on powerpc or riscv.
ifdef CONFIG_RUST_INLINE_HELPERS
kernel_helpers := $(objtree)/rust/helpers/helpers_module.bc
else ifneq ($(wildcard $(srctree)/rust/helpers/atomic.c),)
helper_flags := -DCNA_INLINE_KERNEL_HELPERS -I$(srctree)/rust -Wno-missing-prototypes
endif

quiet_cmd_cna_bitcode = CC [M]  $@
      cmd_cna_bitcode = mkdir -p $(@D); $(CC) $(filter-out $(CC_FLAGS_LTO),$(c_flags)) \
	$(helper_flags) -g0 -emit-llvm -c $< -o $@

$(inline_glue): private part-of-module := y
$(inline_glue): $(src)/rust/linux/glue_inline.c FORCE
	$(call if_changed_dep,cna_bitcode)

$(crate): $(inline_glue)
$(crate): private cmd_rustc_o_rs = $(rust_common_cmd) --emit=llvm-bc=$(@:.o=.bc) $<; \
	$(LLVM_LINK) --internalize --suppress-warnings $(@:.o=.bc) $(inline_glue) $(kernel_helpers) \
		-o $(@:.o=.m.bc); \
	$(CC) $(CLANG_FLAGS) $(filter-out $(CC_FLAGS_LTO),$(KBUILD_CFLAGS) $(KBUILD_CFLAGS_MODULE)) \
		-mllvm -trap-unreachable -mllvm -no-trap-after-noreturn -Wno-override-module \
		-Wno-unused-command-line-argument -c $(@:.o=.m.bc) -o $@ $(cmd_ld_single) $(cmd_objtool)

else

$(info cna_qspin: this kernel was not built by a clang with rustc's LLVM version, so the \
	lock's atomics will be calls. It works, but do not benchmark it.)
cna_qspin-y += rust/linux/glue_inline.o

endif
