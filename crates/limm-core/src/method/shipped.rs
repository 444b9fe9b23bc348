//! The sets that come with the library.

use std::sync::LazyLock;

use super::{Family, MethodSet, file};

/// A shipped set is read on first use. Its stability is checked by the tests, not on every run.
macro_rules! shipped {
    ($name:literal) => {
        (
            $name,
            LazyLock::new(|| {
                file::parse_unchecked(include_str!(concat!("../../methods/", $name, ".json")))
                    .expect("a shipped method file is well formed")
            }),
        )
    };
}

static SHIPPED: [(&str, LazyLock<MethodSet>); 5] = [
    shipped!("limm-published"),
    shipped!("limm-w-published"),
    shipped!("limm-6"),
    shipped!("limm-w-damped"),
    shipped!("limm-w-6"),
];

impl MethodSet {
    /// The methods of orders 1 to 5 in the paper.
    pub fn published(family: Family) -> Self {
        Self::shipped(match family {
            Family::Limm => "limm-published",
            Family::LimmW => "limm-w-published",
        })
    }

    /// The set that the integrator uses unless told otherwise.
    pub fn recommended(family: Family) -> Self {
        Self::shipped(match family {
            Family::Limm => "limm-6",
            Family::LimmW => "limm-w-6",
        })
    }

    /// The shipped set of this name, if it is one of [`names`](Self::names).
    pub fn named(name: &str) -> Option<Self> {
        SHIPPED.iter().find(|(known, _)| *known == name).map(|(_, set)| Self::clone(set))
    }

    /// The names of the shipped sets: `limm-published`, `limm-w-published`, `limm-6` (which adds an
    /// order 6), `limm-w-damped` (whose orders 3 to 5 damp stiff modes better) and `limm-w-6` (which
    /// adds an order 6 to that).
    pub fn names() -> impl Iterator<Item = &'static str> {
        SHIPPED.iter().map(|(name, _)| *name)
    }

    fn shipped(name: &str) -> Self {
        Self::named(name).expect("the name is in the table of shipped sets")
    }
}
