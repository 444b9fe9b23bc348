//! The settings that describe the system. limm follows a change in their shape with a new solver.

use std::ffi::c_int;
use std::mem::{Discriminant, discriminant};
use std::rc::Rc;

use limm_core::Constraint;

use crate::callbacks::*;
use crate::linear_solver::{Attached, Kind};
use crate::matrix::Matrix;

/// What `CVBBDPrecInit` was given.
#[derive(Clone, Copy)]
pub struct Bbd {
    /// The distance between columns that are perturbed together.
    pub stride: usize,
    pub lower: usize,
    pub upper: usize,
    pub relative_increment: f64,
    pub local_rhs: LocalRhs,
    pub exchange: Option<Exchange>,
}

/// One of CVODE's own preconditioners.
#[derive(Clone, Copy)]
pub enum Module {
    Band { lower: usize, upper: usize },
    Bbd(Bbd),
}

#[derive(Clone, Copy, Default)]
pub enum Linear {
    #[default]
    None,
    /// `CVDiag`, in whose place limm makes its own choice.
    Diagonal,
    Attached(Attached),
}

impl Linear {
    /// Whether limm, which solves in place of both, would do the same for either.
    fn is_like(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Diagonal, Self::Diagonal) => true,
            (Self::Attached(own), Self::Attached(other)) => match (own.kind(), other.kind()) {
                (Kind::MatrixFree, Kind::MatrixFree) => true,
                (Kind::Readable(own), Kind::Readable(other)) => own.is_like(&other),
                _ => false,
            },
            _ => false,
        }
    }
}

/// What a solver's description of its system depends on.
#[derive(Clone, Copy, PartialEq)]
pub struct Shape {
    revision: u64,
    matrix_function: Option<Discriminant<MatrixFunction>>,
    has_product: bool,
    preconditioner_sides: &'static [c_int],
}

#[derive(Clone, Default)]
pub struct Structure {
    constraints: Rc<[(usize, Constraint)]>,
    roots: Option<Roots>,
    root_directions: Rc<[c_int]>,
    linear: Linear,
    callbacks: LinearCallbacks,
    module: Option<Module>,
    /// Rises with each change that the rest of the [`Shape`] does not show.
    revision: u64,
}

impl Structure {
    pub fn shape(&self) -> Shape {
        Shape {
            revision: self.revision,
            matrix_function: self.callbacks.matrix.as_ref().map(discriminant),
            has_product: self.callbacks.product.is_some(),
            preconditioner_sides: self.preconditioner_sides(),
        }
    }

    /// Drops all that was given for vectors of another length.
    pub fn resize(&mut self) {
        self.attach(Linear::None);
        self.constraints = Rc::default();
    }

    pub fn constraints(&self) -> &[(usize, Constraint)] {
        &self.constraints
    }

    pub fn set_constraints(&mut self, constraints: Vec<(usize, Constraint)>) {
        self.constraints = constraints.into();
        // No rank can tell from its own part that nothing has changed.
        self.revision += 1;
    }

    pub fn roots(&self) -> Option<Roots> {
        self.roots
    }

    pub fn root_count(&self) -> usize {
        self.root_directions.len()
    }

    /// For each root function: 1 or -1 if only rising or falling counts, or else 0.
    pub fn root_directions(&self) -> &[c_int] {
        &self.root_directions
    }

    /// Takes `count` root functions. Their directions stay if their number does.
    pub fn set_roots(&mut self, count: usize, roots: Option<Roots>) {
        let address = |roots: Option<Roots>| roots.map(|function| function as usize);
        if count != self.root_count() {
            self.root_directions = vec![0; count].into();
        } else if count == 0 || address(roots) == address(self.roots) {
            return;
        }
        self.roots = roots;
        self.revision += 1;
    }

    /// Takes a direction for each root function.
    pub fn set_root_directions(&mut self, directions: &[c_int]) {
        self.root_directions = directions.into();
    }

    pub fn attached(&self) -> Option<Attached> {
        if let Linear::Attached(attached) = self.linear { Some(attached) } else { None }
    }

    /// The attached matrix, if limm can read it.
    pub fn readable_matrix(&self) -> Option<Matrix> {
        if let Kind::Readable(matrix) = self.attached()?.kind() { Some(matrix) } else { None }
    }

    pub fn is_diagonal(&self) -> bool {
        matches!(self.linear, Linear::Diagonal)
    }

    /// Takes a linear solver, and drops what belonged to the previous one.
    pub fn attach(&mut self, linear: Linear) {
        // Some programs attach a new solver with every `CVodeReInit`, and that should cost nothing.
        // A preconditioner, though, must then be set up from scratch.
        if !self.linear.is_like(&linear) || self.has_preconditioner() {
            self.revision += 1;
        }
        self.linear = linear;
        self.callbacks = LinearCallbacks::default();
        self.module = None;
    }

    pub fn callbacks(&self) -> LinearCallbacks {
        self.callbacks
    }

    pub fn set_matrix_function(&mut self, function: Option<MatrixFunction>) {
        self.callbacks.matrix = function;
    }

    pub fn set_products(&mut self, setup: Option<ProductSetup>, product: Option<Product>) {
        self.callbacks.product_setup = setup;
        self.callbacks.product = product;
    }

    /// Takes the program's preconditioner, in place of any module.
    pub fn set_preconditioner(
        &mut self,
        setup: Option<PreconditionerSetup>,
        solve: Option<PreconditionerSolve>,
    ) {
        self.callbacks.preconditioner_setup = setup;
        self.callbacks.preconditioner_solve = solve;
        if self.module.take().is_some() {
            self.revision += 1;
        }
    }

    pub fn module(&self) -> Option<Module> {
        self.module
    }

    /// Takes a module, in place of any preconditioner of the program's.
    pub fn set_module(&mut self, module: Module) {
        self.set_preconditioner(None, None);
        self.module = Some(module);
        self.revision += 1;
    }

    fn has_preconditioner(&self) -> bool {
        self.callbacks.preconditioner_solve.is_some() || self.module.is_some()
    }

    /// The values of `lr` for the program's preconditioner or a module; none if neither is in use.
    pub fn preconditioner_sides(&self) -> &'static [c_int] {
        match self.attached() {
            Some(attached) if self.has_preconditioner() => attached.preconditioner_sides(),
            _ => &[],
        }
    }
}
