# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Everything the lab takes from Debian, through the host's own mirror and apt options.

ROOT_SUITE=forky
ROOT_PACKAGES=(
	rustc rust-src rust-clippy rustfmt cargo bindgen ca-certificates git
	make gcc libc6-dev bc bison flex libelf-dev libssl-dev libdw-dev xz-utils cpio kmod perl patch
	herdtools7 time graphviz fonts-dejavu-core dkms dpkg-dev
	qemu-system-arm qemu-system-ppc qemu-system-x86 qemu-system-riscv opensbi
	python3 python3-pytest python3-matplotlib python3-docutils ruff mypy shellcheck
)
KERNEL_SUITES=("$ROOT_SUITE" trixie-backports)
# Newest first. 7.3 is the first kernel with Rust on powerpc.
KNOWN_KERNELS=(7.3)
# The memory model that the paper used.
OLD_KERNEL=6.1
OLD_KERNEL_SUITE=bookworm
GUEST_ARCHES=(arm64 ppc64el amd64 riscv64)
KEYRING=/usr/share/keyrings/debian-archive-keyring.gpg

install_bootstrap_packages() {
	local missing=() as_root=()
	command -v mmdebstrap >/dev/null || missing+=(mmdebstrap)
	command -v bwrap >/dev/null || missing+=(bubblewrap)
	command -v newuidmap >/dev/null || missing+=(uidmap)
	command -v xz >/dev/null || missing+=(xz-utils)
	[ -f $KEYRING ] || missing+=(debian-archive-keyring)
	if [ ${#missing[@]} -gt 0 ]; then
		command -v apt-get >/dev/null || die "the lab needs a Debian host; apt-get is missing"
		[ "$(id -u)" -eq 0 ] || as_root=(sudo)
		say "Installing on the host: ${missing[*]}"
		# One unreachable third-party source must not stop the install.
		"${as_root[@]}" apt-get -qq update >&2 || true
		"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
			apt-get -qq install --no-install-recommends "${missing[@]}" >&2 ||
			die "as root, run: apt-get install ${missing[*]}"
	fi
	bwrap --dev-bind / / true ||
		die "cannot create a mount namespace: enable unprivileged user namespaces or run as root"
}

host_mirror() {
	local mirror
	# shellcheck disable=SC2016 # apt expands the field.
	mirror=${CNA_MIRROR:-$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)}
	[ -n "$mirror" ] || die "apt knows no Debian mirror: run apt-get update, or set CNA_MIRROR"
	printf '%s\n' "$mirror"
}

# Points apt at package lists of our own, in FOLDER, so the host's stay untouched.
open_private_apt() {
	local folder=$1 mirror
	mirror=$(host_mirror)
	mkdir -p "$folder/lists/partial" "$folder/empty"
	touch "$folder/status"
	shift
	printf "deb [signed-by=$KEYRING arch=%s] ${mirror//%/%%} %s main\n" "$@" >"$folder/sources.list"
	APT=(
		-o Dir::Etc::SourceList="$folder/sources.list" -o Dir::Etc::SourceParts="$folder/empty"
		-o Dir::Etc::PreferencesParts="$folder/empty" -o APT::Default-Release=
		-o Dir::State::Lists="$folder/lists" -o Dir::State::Status="$folder/status"
		-o Dir::Cache="$folder" -o Acquire::Languages=none -o Acquire::Retries=3
		-o APT::Sandbox::User="$(id -un)"
	)
	local arch
	for arch in "${GUEST_ARCHES[@]}"; do
		APT+=(-o "APT::Architectures::=$arch")
	done
	apt-get "${APT[@]}" update
}

# Helpers are inlined into Rust only if clang and rustc share an LLVM major version.
llvm_of_rustc() {
	local std
	std=$(apt-cache "${APT[@]}" depends rustc libstd-rust-dev | grep -om1 'libstd-rust-[0-9.]\+')
	apt-cache "${APT[@]}" depends "$std" | sed -n 's/.*Depends: libllvm\([0-9]\+\)$/\1/p' | sed -n 1p
}

make_root() {
	local root=$1 llvm options mode=unshare
	open_private_apt "$root/apt" "$(dpkg --print-architecture)" $ROOT_SUITE
	llvm=$(llvm_of_rustc)
	[ -n "$llvm" ] || die "cannot tell which LLVM the rustc of Debian $ROOT_SUITE uses"
	options=$(apt-config dump | grep -E '^Acquire::(https?|Check-)' || true)
	[ "$(id -u)" -ne 0 ] || mode=root

	# Through tar, so that the files belong to the caller, who can then delete the cache.
	mmdebstrap --verbose --mode=$mode --variant=apt --format=tar --keyring=$KEYRING \
		--aptopt="Acquire::Retries \"3\"; $options" --dpkgopt=force-unsafe-io \
		--dpkgopt='path-exclude=/usr/share/man/*' --dpkgopt='path-exclude=/usr/share/locale/*' \
		--include="${ROOT_PACKAGES[*]} clang-$llvm lld-$llvm llvm-$llvm libclang-$llvm-dev" \
		$ROOT_SUITE - "deb $(host_mirror) $ROOT_SUITE main" |
		tar -x -C "$root" --no-same-owner --exclude=./dev
	rm -rf "$root/apt"
	touch "$root/etc/hosts" "$root/etc/resolv.conf"
	echo "$llvm" >"$root/llvm-major"
	dpkg-query --admindir="$root/var/lib/dpkg" -W >"$root/versions"
}

# The newest known kernel on offer; failing that, the oldest later one.
choose_kernel() {
	local offered version
	offered=$(apt-cache "${APT[@]}" pkgnames linux-source- | sed 's/^linux-source-//')
	for version in "${KNOWN_KERNELS[@]}"; do
		! grep -qxF "$version" <<<"$offered" || { echo "$version" && return; }
	done
	version=$(printf '%s\n' "$offered" "${KNOWN_KERNELS[0]}" | sort -V |
		grep -xFA1 "${KNOWN_KERNELS[0]}" | sed -n 2p)
	[ -n "$version" ] ||
		die "no linux-source package of ${KNOWN_KERNELS[-1]} or later in Debian ${KERNEL_SUITES[*]}"
	say "warning: Debian no longer has Linux ${KNOWN_KERNELS[*]}; trying $version, which is untested"
	echo "$version"
}

# unpack_package NAME: extracts the package into ./package and records its version.
unpack_package() {
	rm -rf package
	apt-get "${APT[@]}" download "$1" || die "Debian's mirror does not offer $1"
	dpkg-deb -W ./*.deb >>versions
	dpkg-deb -x ./*.deb package
	rm ./*.deb
}

download_sources() {
	local host suite arch kernel lists
	cd "$1" || return
	host=$(dpkg --print-architecture)
	lists=("$host" "$OLD_KERNEL_SUITE")
	for suite in "${KERNEL_SUITES[@]}"; do
		[ "$suite" = $ROOT_SUITE ] || lists+=("$host" "$suite")
	done
	open_private_apt "$PWD/apt" "${lists[@]}" "$(IFS=,; echo "${GUEST_ARCHES[*]}")" $ROOT_SUITE

	kernel=$(choose_kernel)
	unpack_package "linux-source-$kernel"
	mkdir linux lkmm-old
	tar -x -f "package/usr/src/linux-source-$kernel.tar.xz" -C linux --strip-components=1 --no-same-owner

	unpack_package "linux-source-$OLD_KERNEL"
	tar -x -f "package/usr/src/linux-source-$OLD_KERNEL.tar.xz" -C lkmm-old --strip-components=3 \
		--no-same-owner "linux-source-$OLD_KERNEL/tools/memory-model"

	for arch in "${GUEST_ARCHES[@]}"; do
		unpack_package "busybox-static:$arch/$ROOT_SUITE"
		mv package/usr/bin/busybox "busybox-$arch"
	done
	rm -rf package apt
}
