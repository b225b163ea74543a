# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# What the lab needs of its host, and what to do when the host lacks it.

install_bootstrap_packages() {
	local missing=() as_root=()
	command -v mmdebstrap >/dev/null || missing+=(mmdebstrap)
	command -v bwrap >/dev/null || missing+=(bubblewrap)
	command -v newuidmap >/dev/null || missing+=(uidmap)
	command -v xz >/dev/null || missing+=(xz-utils)
	[ -n "${CNA_KEYRING:-}" ] || [ -f "$KEYRING" ] || missing+=(debian-archive-keyring)
	[ ${#missing[@]} -gt 0 ] || return 0

	command -v apt-get >/dev/null ||
		die "the lab needs Debian or Ubuntu. On this host, run it in a container:" \
			$'\n  docker run --privileged -it -v "$PWD:/src" -w /src debian:trixie' \
			$'\n  apt-get update && apt-get install -y make'
	[ "$(id -u)" -eq 0 ] || as_root=(sudo)
	say "Installing on the host: ${missing[*]}"
	# One unreachable third-party source must not stop the install.
	"${as_root[@]}" apt-get -qq update >&2 || true
	"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
		apt-get -qq install --no-install-recommends "${missing[@]}" >&2 ||
		die "as root, run: apt-get install ${missing[*]}" \
			$'\nOn Ubuntu, first enable the packages\' component: add-apt-repository universe'
}

require_namespaces() {
	bwrap --dev-bind / / true ||
		die "cannot create a mount namespace."$'\n'"$(namespace_advice "$(id -u)")"
}

# namespace_advice UID [ROOT]: reads the host's settings under ROOT, to find what forbids namespaces.
namespace_advice() {
	local uid=$1 root=${2:-} setting name forbidding allowing
	if [ -e "$root/.dockerenv" ] || [ -e "$root/run/.containerenv" ] ||
		grep -qs '^Seccomp:[[:space:]]*2' "$root/proc/self/status"; then
		echo "This looks like a container, whose default seccomp and AppArmor profiles forbid that," \
			"even to root. Start it with --privileged."
		return
	fi

	local settings=(user.max_mnt_namespaces:0:10000)
	[ "$uid" -eq 0 ] || settings+=(
		kernel.apparmor_restrict_unprivileged_userns:1:0 kernel.unprivileged_userns_clone:0:1
		user.max_user_namespaces:0:10000
	)
	for setting in "${settings[@]}"; do
		IFS=: read -r name forbidding allowing <<<"$setting"
		if grep -qsx "$forbidding" "$root/proc/sys/${name/.//}"; then
			echo "$name=$forbidding forbids it. Until the next boot, this allows it:"
			echo "  sudo sysctl $name=$allowing"
			return
		fi
	done

	if [ "$uid" -eq 0 ]; then
		echo "Root lacks CAP_SYS_ADMIN here, or is in a chroot or a sandbox. Run the lab outside it."
	else
		echo "This user may not create namespaces. Run the lab as root."
	fi
}

# Installing a root takes more than running in one: dpkg needs a whole range of user IDs.
require_id_ranges() {
	local user file
	user=$(id -un)
	for file in "${1:-}"/etc/sub{u,g}id; do
		grep -qsE "^($user|$(id -u)):" "$file" ||
			die "$user has no range in $file. Choose one that is free there, for example:" \
				$'\n'"  sudo usermod --add-subuids 200000-265535 --add-subgids 200000-265535 $user"
	done
}
