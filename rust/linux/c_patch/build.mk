# SPDX-License-Identifier: GPL-2.0
#
# Kbuild's rules for lock=c. CNA_C_PATCH, in the environment, is the absolute path of C_PATCH.

c_patch := rust/linux/c_patch
cna_qspin-y += $(c_patch)/glue.o
switches += CNA_C_PATCH
CFLAGS_$(c_patch)/glue.o += -I$(obj)/$(c_patch) -I$(src)/$(c_patch)

# The source folder may hold only links to the checkout.
filechk_c_patch = $(dir $(realpath $(src)/Kbuild))scripts/check-c-patch "$$CNA_C_PATCH"

$(obj)/$(c_patch)/c_patch_generated.h: FORCE
	$(call filechk,c_patch)

$(obj)/$(c_patch)/glue.o: $(obj)/$(c_patch)/c_patch_generated.h
