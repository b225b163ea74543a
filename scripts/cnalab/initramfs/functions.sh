# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=busybox
#
# What guest scripts can call.

DEBUGFS=/sys/kernel/debug/cna_qspin
PARAMETERS=/sys/module/cna_qspin/parameters

load() {
	insmod /cna_qspin.ko "$@"
}

set_parameter() {
	echo "$2" >"$PARAMETERS/$1"
}

start() {
	echo start "$@" >$DEBUGFS/control
}

stop() {
	echo stop >$DEBUGFS/control
}

# save NAME [FILE]: keeps a debugfs file, by default the report, for the host.
save() {
	cat "$DEBUGFS/${2:-report}" >"/out/$1"
}

# finish NAME: waits for the run to end, and saves its report.
finish() {
	local state
	while read -r state <$DEBUGFS/control && [ "$state" = running ]; do
		usleep 50000
	done
	save "$1"
}

# run NAME [PARAMETER...]: a whole run, in a module that is already loaded.
run() {
	local name=$1
	shift
	start "$@"
	finish "$name"
}

# refused NAME COMMAND...: the command must fail. Saves what it and the kernel said.
refused() {
	local name=$1
	shift
	dmesg -c >/dev/null
	if "$@" >"/out/$name" 2>&1; then
		echo "this should have been refused: $*"
		return 1
	fi
	dmesg >>"/out/$name"
}

set_cpu() {
	echo "$2" >"/sys/devices/system/cpu/cpu$1/online"
}
