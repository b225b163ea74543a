/* SPDX-License-Identifier: GPL-2.0 */
/* Found only if C_PATCH lacks a file of this name. The lock's events are not counted. */
#define lockevent_inc(ev)
#define lockevent_cond_inc(ev, c) do { (void)(c); } while (0)
