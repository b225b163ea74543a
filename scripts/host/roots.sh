# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# The lab's toolchains. Each is a Debian root, installed when a command first needs it.

COMMON_PACKAGES=(rustc rust-src bindgen make gcc pahole dkms kmod cpio xz-utils ca-certificates
	python3 qemu-system-arm qemu-system-ppc qemu-system-x86)
FULL_PACKAGES=(
	rust-clippy rustfmt cargo git libc6-dev bc bison flex libelf-dev libssl-dev libdw-dev perl patch
	herdtools7 time graphviz fonts-dejavu-core dpkg-dev qemu-system-riscv opensbi bubblewrap gpg
	python3-pytest python3-matplotlib python3-docutils ruff mypy shellcheck
)
# Nothing reads what this leaves out, which comes to 1 GB. The last rule that matches a path wins.
DPKG_OPTIONS=(
	force-unsafe-io 'path-exclude=/usr/share/man/*' 'path-exclude=/usr/share/locale/*'
	'path-exclude=/usr/lib/llvm-*/lib/lib*.a' 'path-exclude=/usr/src/rustc-*/src/*'
	'path-exclude=/usr/src/rustc-*/compiler/*' 'path-include=/usr/src/rustc-*/library/*'
)

# choose_root NAME: sets $root to its folder, and ROOT_* to its recipe. ROOT_GCCS are the versions
# of GCC that built Debian's kernels.
choose_root() {
	case $1 in
	full)
		ROOT_SUITE=forky ROOT_PACKAGES=("${COMMON_PACKAGES[@]}" "${FULL_PACKAGES[@]}")
		ROOT_GCCS='12|14|16' ROOT_COST='about 4 minutes, 4 GB'
		;;
	trixie)
		ROOT_SUITE=trixie ROOT_PACKAGES=("${COMMON_PACKAGES[@]}")
		ROOT_GCCS=14 ROOT_COST='about 2 minutes, 1.5 GB'
		;;
	*) die "--tools=$1 is not a toolchain; use full or trixie" ;;
	esac
	root=$CNA_CACHE/root-$(digest "$(uname -m) $ROOT_SUITE $ROOT_GCCS ${ROOT_PACKAGES[*]}")
}

ensure_root() {
	cached "$root" "Installing a toolchain from Debian $ROOT_SUITE ($ROOT_COST)" make_root
}

# Helpers are inlined into Rust only if clang and rustc share an LLVM major version.
llvm_of_rustc() {
	local std
	std=$(apt-cache -c "$1" depends rustc libstd-rust-dev | grep -om1 'libstd-rust-[0-9.]\+')
	apt-cache -c "$1" depends "$std" | sed -n 's/.*Depends: libllvm\([0-9]\+\)$/\1/p' | sed -n 1p
}

# Debian drops old compilers in time. That must cost only the kernel that needs one.
offered_gccs() {
	apt-cache -c "$1" pkgnames gcc- |
		grep -xE "gcc-($ROOT_GCCS)(-(aarch64|powerpc64le|x86-64)-linux-gnu)?"
}

make_root() {
	local root=$1 apt=$1/apt/apt.conf llvm packages options mode=root
	[ "$(id -u)" -eq 0 ] || { require_id_ranges && mode=unshare; }
	open_private_apt "$root/apt" "$ROOT_SUITE:$(dpkg --print-architecture)"
	llvm=$(llvm_of_rustc "$apt")
	[ -n "$llvm" ] || die "cannot tell which LLVM the rustc of Debian $ROOT_SUITE uses"
	packages="${ROOT_PACKAGES[*]} $(offered_gccs "$apt" | xargs)"
	[ "$ROOT_SUITE" = trixie ] || packages+=" clang-$llvm lld-$llvm llvm-$llvm libclang-$llvm-dev"
	options=$(apt-config dump | grep -E '^Acquire::(https?|Check-)' || true)

	# Through tar, so that the files belong to the caller, who can then delete the cache.
	if ! mmdebstrap --verbose --mode=$mode --variant=apt --format=tar --keyring="$KEYRING" \
		--aptopt="Acquire::Retries \"3\"; $options" "${DPKG_OPTIONS[@]/#/--dpkgopt=}" \
		--include="$packages" \
		"$ROOT_SUITE" - "deb $MIRROR $ROOT_SUITE main" |
		tar -x -C "$root" --no-same-owner --exclude=./dev; then
		# Ubuntu can allow bwrap its namespaces, and deny them to other programs.
		[ $mode = root ] || unshare --map-root-user --mount true || namespace_advice "$(id -u)"
		return 1
	fi
	rm -rf "$root/apt"
	touch "$root/etc/hosts" "$root/etc/resolv.conf"
	echo "$llvm" >"$root/llvm-major"
	echo "$MIRROR" >"$root/mirror"
	dpkg-query --admindir="$root/var/lib/dpkg" -W >"$root/versions"
}
