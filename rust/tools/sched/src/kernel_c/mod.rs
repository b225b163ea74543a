// SPDX-License-Identifier: GPL-2.0

//! Compiles a kernel's own `qspinlock.c`, with or without the CNA patch, for user space.
//!
//! The source is only read. `kernel.h` stands in for the rest of the kernel, and a *shim* says how
//! the atomics work: `scheduled.c` hands them to the scheduler, and the native benchmark has its own.

mod scheduled;

pub use scheduled::ScheduledC;

use std::ffi::{c_void, CStr, CString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::{self, Command};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::{env, fs, io, ptr::NonNull};

const INSPECTOR: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/../../../scripts/check-c-patch"
);

const OWN_HEADERS: [(&str, &str); 2] = [
    ("kernel.h", include_str!("kernel.h")),
    (
        "boot_code.h",
        include_str!("../../../../linux/c_patch/boot_code.h"),
    ),
];

/// The lock word, the fast path and the node. Every other header of the kernel's is left empty.
const GENERIC_HEADERS: [&str; 3] = [
    "asm-generic/qspinlock.h",
    "asm-generic/qspinlock_types.h",
    "asm-generic/mcs_spinlock.h",
];

/// A folder that `scripts/check-c-patch` has accepted.
pub struct Source {
    /// What that script printed: a C header.
    description: String,
}

impl Source {
    /// Inspects a Linux source tree, or a folder with the files of its `kernel/locking`.
    pub fn inspect(folder: &Path) -> Result<Self, String> {
        let output = Command::new(INSPECTOR).arg(folder).output();
        let output = output.map_err(|error| format!("cannot run {INSPECTOR}: {error}"))?;
        if !output.status.success() {
            let reason = String::from_utf8_lossy(&output.stderr);
            return Err(reason.trim().trim_start_matches("error: ").into());
        }
        let description = String::from_utf8(output.stdout)
            .map_err(|_| format!("the path {} is not UTF-8", folder.display()))?;
        Ok(Self { description })
    }

    /// The Linux source that the lab has unpacked.
    pub fn lab_tree() -> Option<PathBuf> {
        Some(Path::new(&env::var_os("CNA_SOURCES")?).join("linux"))
    }

    /// Whether it has the CNA patch.
    pub fn has_cna(&self) -> bool {
        self.fact("HAS_CNA") == "1"
    }

    /// The path of its `qspinlock.c`.
    pub fn path(&self) -> &Path {
        Path::new(self.fact("SOURCE"))
    }

    /// The names of the lock's files, with spaces between them.
    pub fn files(&self) -> &str {
        self.fact("FILES")
    }

    /// The SHA-256 of those files, joined in that order.
    pub fn digest(&self) -> &str {
        self.fact("SHA256")
    }

    fn fact(&self, name: &str) -> &str {
        let prefix = format!("#define C_PATCH_{name} ");
        let mut lines = self.description.lines();
        let value = lines.find_map(|line| line.strip_prefix(&prefix));
        value.unwrap_or_default().trim_matches('"')
    }

    /// Compiles `shim`, which includes this source, for up to `cpus` CPUs, and loads the result.
    pub fn build(&self, shim: &str, cpus: usize) -> Result<Library, String> {
        // The loader would take a second library of the same name for the first.
        static BUILDS: AtomicU32 = AtomicU32::new(0);
        let name = format!("cna-c-{}-{}", process::id(), BUILDS.fetch_add(1, Relaxed));
        let scratch = env::temp_dir().join(name);
        let in_scratch = |error: io::Error| format!("{}: {error}", scratch.display());

        let generic = self.generic_headers()?;
        fs::create_dir(&scratch).map_err(in_scratch)?;
        let written = self.write_sources(&scratch, shim, &generic);
        let library = written
            .map_err(in_scratch)
            .and_then(|()| self.compile(&scratch, cpus));
        fs::remove_dir_all(&scratch).map_err(in_scratch)?;
        library
    }

    /// Each from the source's own tree if that has it, or else from the lab's.
    fn generic_headers(&self) -> Result<Vec<PathBuf>, String> {
        let locking = self.path().parent();
        let own_tree = locking
            .filter(|folder| folder.ends_with("kernel/locking"))
            .and_then(|folder| folder.ancestors().nth(2));
        let trees = [own_tree.map(Path::to_owned), Self::lab_tree()];
        let find = |name: &&str| {
            let mut paths = trees.iter().flatten().map(|t| t.join("include").join(name));
            let found = paths.find(|path| path.is_file());
            found.ok_or_else(|| format!("include/{name} is missing; scripts/lab would supply it"))
        };
        GENERIC_HEADERS.iter().map(find).collect()
    }

    fn write_sources(&self, scratch: &Path, shim: &str, generic: &[PathBuf]) -> io::Result<()> {
        let write = |name: &str, text: &str| {
            let path = scratch.join(name);
            fs::create_dir_all(path.parent().unwrap_or(scratch))?;
            fs::write(path, text)
        };
        let own = self.files().split(' ');
        let own = own.map(|name| self.path().with_file_name(name));
        for path in own.chain(generic.iter().cloned()) {
            let text = fs::read(path)?;
            let text = String::from_utf8_lossy(&text);
            included(&text).try_for_each(|header| write(header, ""))?;
        }
        for (name, path) in GENERIC_HEADERS.iter().zip(generic) {
            write(name, &format!("#include \"{}\"\n", path.display()))?;
        }
        for (name, text) in OWN_HEADERS {
            write(name, text)?;
        }
        write("c_patch_generated.h", &self.description)?;
        write("shim.c", shim)
    }

    fn compile(&self, scratch: &Path, cpus: usize) -> Result<Library, String> {
        let library = scratch.join("qspinlock.so");
        // In the lab, clang has the same LLVM as rustc.
        let mut clang = Command::new("clang");
        clang.args(["-O2", "-shared", "-fPIC", "-fno-strict-aliasing", "-w"]);
        clang.args(["-fvisibility=hidden", "-ftls-model=initial-exec"]);
        // A context that is dropped while it waits unwinds through the C.
        clang.args(["-fexceptions", "-ferror-limit=5"]);
        clang.arg(format!("-DCONFIG_NR_CPUS={cpus}"));
        clang.arg("-I").arg(scratch).arg(scratch.join("shim.c"));
        let output = clang.arg("-o").arg(&library).output();
        let output = output.map_err(|error| format!("cannot run clang: {error}"))?;
        if !output.status.success() {
            return Err(format!(
                "{} does not compile in user space. If it needs more of the kernel, add that to \
                 rust/tools/sched/src/kernel_c/kernel.h.\n{}",
                self.path().display(),
                String::from_utf8_lossy(&output.stderr).trim_end(),
            ));
        }
        Library::load(&library)
    }
}

/// The headers that `text` includes, but for those whose names would lead out of a folder.
fn included(text: &str) -> impl Iterator<Item = &str> {
    let directives = text.lines().filter_map(|line| line.strip_prefix('#'));
    directives
        .filter_map(|line| line.trim_start().strip_prefix("include"))
        .filter_map(|rest| rest.split(['<', '>', '"']).nth(1))
        .filter(|name| name.ends_with(".h") && !name.starts_with('/') && !name.contains(".."))
}

/// A compiled shim. It stays loaded until the process ends.
pub struct Library(NonNull<c_void>);

impl Library {
    fn load(path: &Path) -> Result<Self, String> {
        let path = CString::new(path.as_os_str().as_bytes()).map_err(|error| error.to_string())?;
        // SAFETY: The path is a C string, and a shim has no initialisers.
        let handle = unsafe { libc::dlopen(path.as_ptr(), libc::RTLD_NOW) };
        NonNull::new(handle).map(Self).ok_or_else(loader_error)
    }

    /// The function that the shim exports as `name`.
    ///
    /// # Safety
    ///
    /// `F` must be the type of a pointer to that function.
    pub unsafe fn function<F: Copy>(&self, name: &CStr) -> Result<F, String> {
        // SAFETY: The handle is open, and the name is a C string.
        let address = unsafe { libc::dlsym(self.0.as_ptr(), name.as_ptr()) };
        if address.is_null() {
            return Err(loader_error());
        }
        // SAFETY: The caller vouches for the type.
        Ok(unsafe { std::mem::transmute_copy(&address) })
    }
}

fn loader_error() -> String {
    // SAFETY: This follows a failure of the loader, after which `dlerror` returns a string.
    let message = unsafe { CStr::from_ptr(libc::dlerror()) };
    message.to_string_lossy().into()
}
