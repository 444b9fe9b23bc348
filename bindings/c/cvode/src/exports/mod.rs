//! The functions that the library exports, grouped as in CVODE's manual.
#![allow(non_snake_case, reason = "the names are CVODE's")]

/// Exports functions that take `cvode_mem` first, and return zero or a failure's flag. The leading
/// flag is theirs for a null `cvode_mem`.
macro_rules! export {
    ($null:ident; $(fn $name:ident($memory:pat_param $(, $argument:ident: $type:ty)* $(,)?) $body:block)*) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $name(
            memory: Option<&$crate::memory::Memory>,
            $($argument: $type),*
        ) -> std::ffi::c_int {
            $crate::memory::enter(stringify!($name), $null, memory, |$memory| {
                let outcome: $crate::flags::Outcome = $body;
                outcome.map(|()| 0)
            })
        }
    )*};
}

/// Exports functions that share one body, which reads no argument after `cvode_mem`. C's calling
/// convention lets a function leave out the arguments at the end.
macro_rules! export_alike {
    ($null:ident; |$memory:pat_param| $body:expr; $($name:ident)*) => {
        export! { $null; $(fn $name($memory) { $body })* }
    };
}

mod lifecycle;
mod linear;
mod options;
mod outputs;
mod refused;
mod statistics;

use crate::flags::{CV_ILL_INPUT, Failure, Outcome};

type Out<'a, T> = Option<&'a mut T>;

fn put<T>(out: Out<'_, T>, value: T) -> Outcome {
    let null =
        || Failure::new(CV_ILL_INPUT, "an output pointer is NULL; give a variable's address");
    *out.ok_or_else(null)? = value;
    Ok(())
}
