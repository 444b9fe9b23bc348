//! A system with one addition.

use std::fmt;
use std::ops::{Deref, DerefMut};

/// The system `S` with one addition. It dereferences to `S`, whose parameters so stay in reach.
#[must_use]
#[derive(Clone)]
pub struct With<S, L> {
    inner: S,
    layer: L,
}

impl<S, L> With<S, L> {
    pub(crate) fn new(inner: S, layer: L) -> Self {
        Self { inner, layer }
    }

    pub(crate) fn layer(&self) -> &L {
        &self.layer
    }

    pub(crate) fn parts_mut(&mut self) -> (&mut S, &mut L) {
        (&mut self.inner, &mut self.layer)
    }
}

impl<S, L> Deref for With<S, L> {
    type Target = S;

    fn deref(&self) -> &S {
        &self.inner
    }
}

impl<S, L> DerefMut for With<S, L> {
    fn deref_mut(&mut self) -> &mut S {
        &mut self.inner
    }
}

impl<S: fmt::Debug, L> fmt::Debug for With<S, L> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("With").field("inner", &self.inner).finish_non_exhaustive()
    }
}
