//! The core's logged warnings, held until the interpreter can issue them.

use std::cell::RefCell;

use log::{Level, Log, Metadata, Record};
use pyo3::prelude::*;

thread_local! {
    /// A solver logs on the thread that calls it.
    static PENDING: RefCell<Vec<String>> = const { RefCell::new(Vec::new()) };
}

struct Collector;

impl Log for Collector {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.level() <= Level::Warn
    }

    fn log(&self, record: &Record<'_>) {
        PENDING.with_borrow_mut(|pending| pending.push(record.args().to_string()));
    }

    fn flush(&self) {}
}

/// Starts collecting. The logger is this library's alone, since it has its own copy of `log`.
pub(crate) fn collect() {
    if log::set_logger(&Collector).is_ok() {
        log::set_max_level(Level::Warn.to_level_filter());
    }
}

/// Issues the pending warnings. A filter may turn one into an exception.
pub(crate) fn issue() -> PyResult<()> {
    PENDING.take().into_iter().try_for_each(|message| {
        Python::attach(|py| py.import("limm._errors")?.call_method1("warn", (message,)).map(drop))
    })
}

/// Drops the pending warnings that a derivative has been replaced.
pub(crate) fn discard_replacements() {
    PENDING.with_borrow_mut(|pending| pending.retain(|text| !text.ends_with("take its place")));
}
