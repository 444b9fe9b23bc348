//! The pattern, the constraints, and which of the system's derivatives are trusted.

use limm_linalg::Pattern;

use crate::constraints::Constraints;
use crate::derivatives::{DenseRows, Source};
use crate::host::Calls;
use crate::validate::check_length;
use crate::{InputError, Jacobian, Mismatch};

/// Up to this size a Jacobian that must be exact, and has no known pattern, is taken as dense.
pub(crate) const SMALL: usize = 40;

/// The derivatives by the state that a system offers.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Derivatives {
    pub(crate) jacobian: Jacobian,
    pub(crate) has_product: bool,
    pub(crate) is_constant: bool,
}

impl Derivatives {
    /// Where a matrix for the solves takes its values from.
    pub(crate) fn source(self, dense_rows: DenseRows) -> Source {
        if self.jacobian.has_values() {
            Source::Values
        } else if self.has_product {
            Source::Products(dense_rows)
        } else {
            Source::Differences(dense_rows)
        }
    }
}

/// What has been found wrong. Any finding also ends the trust that the Jacobian is constant.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Distrust {
    pub(crate) values: bool,
    pub(crate) pattern: bool,
    pub(crate) product: bool,
    /// The first wrong entry, if one could be named.
    pub(crate) mismatch: Option<Mismatch>,
}

/// What a system says of its derivatives and its domain.
#[derive(Debug)]
pub(crate) struct Structure {
    announced: Derivatives,
    pattern: Option<Pattern>,
    distrust: Option<Distrust>,
    constraints: Constraints,
}

impl Structure {
    /// Reads and checks that of the host's system.
    pub(crate) fn new(host: &mut Calls<'_>) -> Result<Self, InputError> {
        let description = host.description();
        let announced = Derivatives {
            jacobian: description.jacobian,
            has_product: description.jacobian_product,
            is_constant: description.jacobian_constant,
        };
        let pattern = read_pattern(host);
        let pattern = host.agree(pattern, InputError::OtherRank)?;
        let is_global = pattern.as_ref().is_some_and(Pattern::has_global_columns);
        let has_communicator = host.has_communicator();
        host.require_alike(|_| format!("{is_global} {has_communicator}"))?;
        Ok(Self { announced, pattern, distrust: None, constraints: Constraints::new(host) })
    }

    /// The derivatives that are trusted.
    pub(crate) fn derivatives(&self) -> Derivatives {
        let Some(distrust) = self.distrust else { return self.announced };
        let jacobian = match self.announced.jacobian {
            _ if distrust.pattern => Jacobian::Unknown,
            given if given.has_values() && distrust.values => Jacobian::Pattern,
            given => given,
        };
        let has_product = self.announced.has_product && !distrust.product;
        Derivatives { jacobian, has_product, is_constant: false }
    }

    /// The system's own pattern, if it is trusted.
    pub(crate) fn pattern(&self) -> Option<&Pattern> {
        self.pattern.as_ref().filter(|_| self.distrust.is_none_or(|distrust| !distrust.pattern))
    }

    /// Whether the Jacobian has this rank's whole rows, and not only its block.
    pub(crate) fn has_global_columns(&self) -> bool {
        self.pattern().is_some_and(Pattern::has_global_columns)
    }

    pub(crate) fn constraints(&self) -> &Constraints {
        &self.constraints
    }

    pub(crate) fn distrust(&self) -> Option<Distrust> {
        self.distrust
    }

    pub(super) fn set_distrust(&mut self, distrust: Option<Distrust>) {
        self.distrust = distrust;
    }

    pub(super) fn reread_constraints(&mut self, host: &mut Calls<'_>) {
        self.constraints = Constraints::new(host);
    }

    /// Takes the pattern that the system has now, and trusts all its derivatives anew.
    pub(super) fn reread_pattern(&mut self, host: &Calls<'_>) -> Result<(), InputError> {
        host.require_one_rank("a pattern cannot be reloaded across ranks")?;
        self.pattern = read_pattern(host)?;
        self.distrust = None;
        Ok(())
    }
}

fn read_pattern(host: &Calls<'_>) -> Result<Option<Pattern>, InputError> {
    let mut pattern = match host.description().jacobian {
        Jacobian::Unknown => return Ok(None),
        Jacobian::Dense => Pattern::dense(host.size()),
        Jacobian::Pattern | Jacobian::Sparse => {
            host.system().jacobian_pattern().ok_or(InputError::Unsupported {
                what: "the system announces a Jacobian pattern but gives none",
                remedy: "implement System::jacobian_pattern",
            })?
        }
    };
    // On one process, global columns are the plain ones.
    if pattern.has_global_columns() && !host.is_distributed() {
        pattern = Pattern::from_entries(pattern.size(), pattern.entries());
    }
    pattern.check().map_err(InputError::Pattern)?;
    check_length("a side of the Jacobian", pattern.size(), host.size())?;
    if pattern.has_global_columns() {
        pattern.check_width(host.global_size()).map_err(InputError::Pattern)?;
    }
    Ok(Some(pattern))
}
