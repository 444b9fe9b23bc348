//! Where the messages of failures go.

use std::ffi::CString;
use std::io::Write;

use crate::callbacks::{Data, ErrorHandler};
use crate::flags::Failure;

#[derive(Clone, Copy, Default)]
pub enum ErrorOutput {
    #[default]
    StandardError,
    /// Null for silence.
    File(*mut libc::FILE),
    Handler(ErrorHandler, Data),
}

impl ErrorOutput {
    pub fn report(self, function: &str, failure: &Failure) {
        let line = || format!("[limm_cvode] {function}: {failure}\n");
        match self {
            Self::StandardError => drop(std::io::stderr().write_all(line().as_bytes())),
            Self::File(file) => print(file, &line()),
            Self::Handler(handler, data) => {
                let function = CString::new(function).unwrap_or_default();
                let mut message = format!("{failure}\0").into_bytes();
                let message = message.as_mut_ptr().cast();
                handler(failure.flag, c"CVODE".as_ptr(), function.as_ptr(), message, data);
            }
        }
    }
}

/// Writes to a stream of the program's, unless it is null.
pub fn print(file: *mut libc::FILE, text: &str) {
    if !file.is_null() {
        // SAFETY: the program gave this open stream, and the text has this length.
        unsafe { libc::fwrite(text.as_ptr().cast(), 1, text.len(), file) };
    }
}
