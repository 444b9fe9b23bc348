//! What the program's Jacobian function has left in the attached matrix. It outlasts a solver.

use std::cell::{Cell, RefCell};
use std::ffi::c_long;
use std::rc::Rc;

use crate::flags::Outcome;
use crate::matrix::{Matrix, SeenEntries};

/// When a Jacobian was evaluated.
#[derive(Clone, Copy)]
pub struct Origin {
    pub t: f64,
    pub steps: c_long,
}

#[derive(Default)]
pub struct JacobianRecord {
    origin: Cell<Option<Origin>>,
    sparse_entries: RefCell<Rc<SeenEntries>>,
}

impl JacobianRecord {
    /// That of the Jacobian which the attached matrix holds, if it holds one.
    pub fn origin(&self) -> Option<Origin> {
        self.origin.get()
    }

    pub fn set_origin(&self, origin: Option<Origin>) {
        self.origin.set(origin);
    }

    pub fn entry_count(&self) -> usize {
        self.sparse_entries.borrow().count()
    }

    /// Adds the entries that a sparse matrix now stores, and returns all that it has had.
    pub fn add_entries(&self, matrix: &Matrix) -> Outcome<Rc<SeenEntries>> {
        let entries = Rc::new(self.sparse_entries.borrow().with(matrix)?);
        self.sparse_entries.replace(Rc::clone(&entries));
        Ok(entries)
    }

    pub fn clear(&self) {
        self.origin.take();
        self.sparse_entries.take();
    }
}
