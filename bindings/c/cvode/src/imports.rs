//! Finding the functions of the program's own SUNDIALS and MPI.
//!
//! Each is a weak reference. The linker then exports it from a static SUNDIALS, and the library
//! can still be preloaded into a process that has none, such as `mpirun` or a shell.
//!
//! `sunindextype` has 32 or 64 bits. It is read as a `c_int` and passed as an `i64`, which is right
//! for both on the little-endian 64-bit targets, where it travels in a register or a full slot.

use std::ffi::{CStr, CString, c_int, c_void};

use crate::flags::{CV_ILL_INPUT, Failure, Outcome};

#[cfg(not(all(target_os = "linux", target_pointer_width = "64", target_endian = "little")))]
compile_error!("liblimm_cvode needs a little-endian 64-bit Linux");

/// Declares a table of foreign functions, whose `find` fails if one is missing.
macro_rules! imports {
    ($table:ident { $($field:ident = $symbol:ident($($argument:ty),*) $(-> $result:ty)?;)* }) => {
        $(std::arch::global_asm!(concat!(
            ".weak ", stringify!($symbol), "\n",
            ".pushsection .data.rel.ro.limm_weak,\"aw\"\n",
            ".balign 8\n",
            ".globl limm_weak_", stringify!($symbol), "\n",
            ".hidden limm_weak_", stringify!($symbol), "\n",
            "limm_weak_", stringify!($symbol), ": .8byte ", stringify!($symbol), "\n",
            ".popsection"
        ));)*

        pub struct $table {
            $(pub $field: extern "C" fn($($argument),*) $(-> $result)?,)*
        }

        impl $table {
            pub fn find() -> $crate::flags::Outcome<&'static Self> {
                static FOUND: std::sync::OnceLock<$table> = std::sync::OnceLock::new();
                if let Some(table) = FOUND.get() {
                    return Ok(table);
                }
                let table = Self {
                    $($field: {
                        unsafe extern "C" {
                            #[link_name = concat!("limm_weak_", stringify!($symbol))]
                            safe static LINKED: *mut std::ffi::c_void;
                        }
                        let address = $crate::imports::locate(stringify!($symbol), LINKED)?;
                        // SAFETY: the address is that of this function, as its manual declares it.
                        unsafe {
                            std::mem::transmute::<
                                *mut std::ffi::c_void,
                                extern "C" fn($($argument),*) $(-> $result)?,
                            >(address)
                        }
                    },)*
                };
                Ok(FOUND.get_or_init(|| table))
            }
        }
    };
}
pub(crate) use imports;

/// The address that the linker gave, or else one in a library that was loaded later, as by Python.
pub fn locate(symbol: &str, linked: *mut c_void) -> Outcome<*mut c_void> {
    if !linked.is_null() {
        return Ok(linked);
    }
    let name = CString::new(symbol).unwrap_or_default();
    loaded_libraries().iter().find_map(|library| look_up(library, &name)).ok_or_else(|| {
        let message = format!("{symbol} is not in this program; link SUNDIALS 6 or 7 after limm");
        Failure::new(CV_ILL_INPUT, message)
    })
}

fn loaded_libraries() -> Vec<CString> {
    unsafe extern "C" fn note(info: *mut libc::dl_phdr_info, _: usize, all: *mut c_void) -> c_int {
        // SAFETY: the loader gives a valid record, and `all` is the vector below.
        unsafe { (*all.cast::<Vec<CString>>()).push(CStr::from_ptr((*info).dlpi_name).into()) };
        0
    }
    let mut all = Vec::new();
    // SAFETY: `note` has the required signature, and `all` outlives the call.
    unsafe { libc::dl_iterate_phdr(Some(note), (&raw mut all).cast()) };
    all
}

fn look_up(library: &CStr, symbol: &CStr) -> Option<*mut c_void> {
    // SAFETY: both are C strings, and nothing new is loaded. A library that has the symbol stays open.
    unsafe {
        let handle = libc::dlopen(library.as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD);
        if handle.is_null() {
            return None;
        }
        let address = libc::dlsym(handle, symbol.as_ptr());
        if address.is_null() {
            libc::dlclose(handle);
            return None;
        }
        Some(address)
    }
}

/// Declares a handle to an object of SUNDIALS.
macro_rules! handle {
    ($name:ident) => {
        #[derive(Clone, Copy, Debug, PartialEq)]
        #[repr(transparent)]
        pub struct $name(pub *mut std::ffi::c_void);

        impl $name {
            pub const NULL: Self = Self(std::ptr::null_mut());
        }
    };
}
pub(crate) use handle;
