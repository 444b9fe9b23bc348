//! Printing that a closed pipe cannot turn into a lost result.

use std::fmt::Display;
use std::io::{self, Write};

/// Prints a line to standard error, if anyone still reads it.
pub fn note(line: impl Display) {
    _ = writeln!(io::stderr(), "{line}");
}

/// Standard output.
pub struct Console {
    outlasts_reader: bool,
}

impl Console {
    /// A command that `writes_files` goes on when its reader has left. Any other stops there.
    pub fn new(writes_files: bool) -> Self {
        Self { outlasts_reader: writes_files }
    }

    fn forgive<T>(&self, result: io::Result<T>, done: T) -> io::Result<T> {
        match result {
            Err(error) if self.outlasts_reader && error.kind() == io::ErrorKind::BrokenPipe => {
                Ok(done)
            }
            result => result,
        }
    }
}

impl Write for Console {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.forgive(io::stdout().write(bytes), bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.forgive(io::stdout().flush(), ())
    }
}
