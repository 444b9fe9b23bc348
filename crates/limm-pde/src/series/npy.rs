//! An array in numpy's format that grows along its first axis.
//!
//! `ndarray-npy` writes only whole arrays, and a long series need not fit in memory.

use std::fs::File;
use std::io::{self, BufWriter, Seek, SeekFrom, Write};
use std::path::PathBuf;

use super::error::{SeriesError, writing};

/// The bytes before the values. Any shape fits, so the header can be rewritten in place.
const HEADER: usize = 192;

const MAGIC: &[u8] = b"\x93NUMPY\x01\x00";

#[derive(Debug)]
pub(super) struct Stack {
    path: PathBuf,
    file: File,
    frames: usize,
    /// That of one frame.
    shape: Vec<usize>,
}

impl Stack {
    pub(super) fn create(path: PathBuf, shape: Vec<usize>) -> Result<Self, SeriesError> {
        let stack = Self { file: writing(&path, || File::create(&path))?, path, frames: 0, shape };
        writing(&stack.path, || stack.write_header(0))?;
        Ok(stack)
    }

    pub(super) fn push(
        &mut self,
        mut values: impl Iterator<Item = f64>,
    ) -> Result<(), SeriesError> {
        writing(&self.path, || {
            let end = HEADER + 8 * self.frames * self.shape.iter().product::<usize>();
            let mut file = BufWriter::new(&self.file);
            file.seek(SeekFrom::Start(end as u64))?;
            values.try_for_each(|value| file.write_all(&value.to_le_bytes()))?;
            file.flush()?;
            self.write_header(self.frames + 1)
        })?;
        self.frames += 1;
        Ok(())
    }

    fn write_header(&self, frames: usize) -> io::Result<()> {
        let shape: String =
            [&frames].into_iter().chain(&self.shape).map(|n| format!("{n}, ")).collect();
        let text = format!("{{'descr': '<f8', 'fortran_order': False, 'shape': ({shape})}}");
        let length = HEADER - MAGIC.len() - 2;
        let padded = format!("{text:width$}\n", width = length - 1);
        let mut file = &self.file;
        file.rewind()?;
        file.write_all(&[MAGIC, &(length as u16).to_le_bytes(), padded.as_bytes()].concat())
    }
}
