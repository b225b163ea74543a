// SPDX-License-Identifier: GPL-2.0
/* Unlike lock=c, this has no test for poll=1, so the C is counted as a kernel would compile it. */
#include "source.h"

MODULE_DESCRIPTION("The slowpath of C_PATCH, for counting its instructions");
MODULE_LICENSE("GPL");
