//! How the factorisations print.

use crate::Factorization;

/// The factors themselves would tell a reader nothing.
macro_rules! debug_by_cost {
    ($($name:ident),*) => {$(
        impl std::fmt::Debug for crate::$name {
            fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                formatter.debug_struct(stringify!($name)).field("cost", &self.cost()).finish_non_exhaustive()
            }
        }
    )*};
}
debug_by_cost!(BandedLu, BlockJacobi, DenseLu, Ilu, Multigrid, PivotedLu, SparseLu);
