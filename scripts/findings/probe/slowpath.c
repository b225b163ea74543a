// SPDX-License-Identifier: GPL-2.0
/* The slowpath as the kernel would compile it. */
#include "source.h"
