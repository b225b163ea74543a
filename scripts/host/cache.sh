# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Cache entries that are built once, whichever checkout asks first.

say() {
	printf 'lab: %s\n' "$*" >&2
}

die() {
	say "error: $*"
	exit 2
}

digest() {
	printf '%s' "$1" | sha256sum | cut -c1-12
}

# cached FOLDER TITLE FUNCTION: has FUNCTION fill a scratch folder, which becomes FOLDER only on
# success. So an interrupted step leaves nothing that a later run would trust.
cached() {
	local folder=$1 title=$2 fill=$3
	[ ! -d "$folder" ] || return 0
	(
		flock -n 9 || { say "waiting for another run: $title" && flock 9; }
		[ ! -d "$folder" ] || exit 0
		say "$title; log: $folder.log"
		rm -rf "$folder.partial"
		mkdir "$folder.partial"
		show_progress "$folder.log" "$BASHPID" 9>&- &
		# shellcheck disable=SC2064 # $! must be expanded now.
		trap "kill $!" EXIT
		set +e
		(set -e; "$fill" "$folder.partial") >"$folder.log" 2>&1
		status=$?
		if [ $status -ne 0 ]; then
			tail -n 15 "$folder.log" >&2
			die "this step failed: $title; log: $folder.log"
		fi
		mv "$folder.partial" "$folder"
	) 9>"$folder.lock"
}

show_progress() {
	local log=$1 parent=$2 start=$SECONDS
	while sleep 15 >/dev/null 2>&1 && kill -0 "$parent" 2>/dev/null; do
		say "  $((SECONDS - start)) s: $(tail -n 1 "$log" | cut -c1-90)"
	done
}
