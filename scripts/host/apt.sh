# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Debian's package lists, through the host's own mirror and apt options.

KEYRING=$(realpath -ms "${CNA_KEYRING:-/usr/share/keyrings/debian-archive-keyring.gpg}")
USUAL_MIRROR=http://deb.debian.org/debian

# Ubuntu, and a Debian host that has no package lists yet, know no mirror.
find_mirror() {
	local mirror=${CNA_MIRROR:-}
	# shellcheck disable=SC2016 # apt expands the field.
	[ -n "$mirror" ] ||
		mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)
	[ -n "$mirror" ] || say "apt knows no Debian mirror: using $USUAL_MIRROR; CNA_MIRROR names another"
	printf '%s\n' "${mirror:-$USUAL_MIRROR}"
}

# open_private_apt FOLDER SUITE:ARCH[,ARCH]...: fetches package lists of our own, so that the host's
# stay untouched. "apt-get -c FOLDER/apt.conf" then uses them. Sets MIRROR.
open_private_apt() {
	local folder=$1 list arches=
	shift
	[ -r "$KEYRING" ] || die "there is no keyring at $KEYRING; correct CNA_KEYRING"
	MIRROR=$(find_mirror)
	mkdir -p "$folder/lists/partial" "$folder/archives/partial" "$folder/empty"
	touch "$folder/status"
	for list; do
		echo "deb [signed-by=$KEYRING arch=${list#*:}] $MIRROR ${list%:*} main"
		arches+=,${list#*:}
	done >"$folder/sources.list"
	cat >"$folder/apt.conf" <<-END
		Dir::Etc { SourceList "$folder/sources.list"; SourceParts "$folder/empty"; };
		Dir::Etc { Preferences "/dev/null"; PreferencesParts "$folder/empty"; };
		Dir::State { Lists "$folder/lists"; Status "$folder/status"; };
		Dir::Cache "$folder";
		Dir::Cache::PkgCache "pkgcache.bin";
		APT { Default-Release ""; Architectures "${arches#,}"; Install-Recommends "false"; };
		APT { Sandbox::User "root"; Update::Error-Mode "any"; };
		Acquire { Languages "none"; Retries "3"; };
		Acquire::IndexTargets::deb::DEP-11::DefaultEnabled "false";
	END
	LC_ALL=C apt-get -c "$folder/apt.conf" update >"$folder/update.log" 2>&1 && return
	cat "$folder/update.log" >&2
	! grep -qE 'NO_PUBKEY|Missing key' "$folder/update.log" || die "$(keyring_advice)"
	die "cannot read the package lists at $MIRROR; check the network, or set CNA_MIRROR"
}

# The keys must not go in the user's home, which mmdebstrap's subordinate user cannot always read.
keyring_advice() {
	cat <<-END
		$KEYRING lacks the key that signs Debian's packages today.
		Upgrade the package debian-archive-keyring. If this host has no newer one, download the newest
		from https://deb.debian.org/debian/pool/main/d/debian-archive-keyring/ and run:
		  sudo dpkg-deb -x debian-archive-keyring_*_all.deb /opt/debian-keys
		  export CNA_KEYRING=/opt/debian-keys/usr/share/keyrings/debian-archive-keyring.gpg
	END
}
