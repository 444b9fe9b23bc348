//! Checked views of the caller's arrays.

use std::ffi::{CStr, c_char};
use std::ptr::NonNull;

use crate::status::{Failure, Outcome, given};

pub(crate) fn count(name: &str, value: i64) -> Outcome<usize> {
    // No array of doubles can be longer.
    let fitting = usize::try_from(value).ok().filter(|&value| value <= isize::MAX as usize / 8);
    fitting.ok_or_else(|| Failure::input(format!("{name} is {value}; give a count from zero up")))
}

/// An array as C passes it. Making one is the promise that it is null or has this length.
pub(crate) struct Array<T> {
    name: &'static str,
    start: *mut T,
    length: i64,
}

impl<T> Array<T> {
    /// # Safety
    /// `start` is null or valid for `length` elements, and writable if it is to be written.
    pub(crate) unsafe fn new(name: &'static str, start: *const T, length: i64) -> Self {
        Self { name, start: start.cast_mut(), length }
    }

    fn checked(&self, expected: Option<usize>) -> Outcome<NonNull<[T]>> {
        let Self { name, start, length } = *self;
        if let Some(expected) = expected.filter(|&expected| usize::try_from(length) != Ok(expected))
        {
            let message = format!("{name} has length {length}; give it length {expected}");
            return Err(Failure::input(message));
        }
        let length = count("the length of an array", length)?;
        let start =
            if length == 0 { NonNull::dangling() } else { given(name, NonNull::new(start))? };
        Ok(NonNull::slice_from_raw_parts(start, length))
    }

    pub(crate) fn read(&self, expected: Option<usize>) -> Outcome<&[T]> {
        // SAFETY: as promised to `new`.
        Ok(unsafe { self.checked(expected)?.as_ref() })
    }

    pub(crate) fn write(&mut self, expected: usize) -> Outcome<&mut [T]> {
        // SAFETY: as promised to `new`.
        Ok(unsafe { self.checked(Some(expected))?.as_mut() })
    }
}

impl Array<f64> {
    /// Writes these values, whose number must be its length.
    pub(crate) fn fill_from<'a>(
        &mut self,
        values: impl ExactSizeIterator<Item = &'a f64>,
    ) -> Outcome {
        self.write(values.len())?.iter_mut().zip(values).for_each(|(out, value)| *out = *value);
        Ok(())
    }
}

/// # Safety
/// `path` is null or a C string.
pub(crate) unsafe fn path(path: *const c_char) -> Outcome<String> {
    // SAFETY: as the caller promises.
    let text = given("path", (!path.is_null()).then(|| unsafe { CStr::from_ptr(path) }))?;
    text.to_str().map(str::to_owned).map_err(|_| Failure::input("path is not UTF-8; rename it"))
}
