# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# The kernel sources that the lab builds from, and busybox for its guests.

KERNEL_SUITES=(forky trixie-backports)
# Newest first. 7.3 is the first kernel with Rust on powerpc.
KNOWN_KERNELS=(7.3)
# The memory model that the paper used.
OLD_KERNEL=6.1
OLD_KERNEL_SUITE=bookworm
GUEST_ARCHES=(arm64 ppc64el amd64 riscv64)

# The newest known kernel on offer; failing that, the oldest later one.
choose_kernel() {
	local offered version
	offered=$(apt-cache -c apt/apt.conf pkgnames linux-source- | sed 's/^linux-source-//')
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
	apt-get -c apt/apt.conf download "$1" || die "Debian's mirror does not offer $1"
	dpkg-deb -W ./*.deb >>versions
	dpkg-deb -x ./*.deb package
	rm ./*.deb
}

download_sources() {
	local host arch kernel guests
	cd "$1" || return
	host=$(dpkg --print-architecture)
	guests=$(IFS=, && echo "${GUEST_ARCHES[*]}")
	open_private_apt "$PWD/apt" "$OLD_KERNEL_SUITE:$host" "${KERNEL_SUITES[1]}:$host" \
		"${KERNEL_SUITES[0]}:$guests"

	kernel=$(choose_kernel)
	unpack_package "linux-source-$kernel"
	mkdir linux lkmm-old
	tar -x -f "package/usr/src/linux-source-$kernel.tar.xz" -C linux --strip-components=1 --no-same-owner

	unpack_package "linux-source-$OLD_KERNEL"
	tar -x -f "package/usr/src/linux-source-$OLD_KERNEL.tar.xz" -C lkmm-old --strip-components=3 \
		--no-same-owner "linux-source-$OLD_KERNEL/tools/memory-model"

	for arch in "${GUEST_ARCHES[@]}"; do
		unpack_package "busybox-static:$arch/${KERNEL_SUITES[0]}"
		mv package/usr/bin/busybox "busybox-$arch"
	done
	rm -rf package apt
}
