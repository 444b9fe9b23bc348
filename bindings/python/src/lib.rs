//! The extension module `limm._native`, which is private to the Python package.
//!
//! It sees flat vectors of doubles only. Shapes, complex numbers and the checks of the user's
//! arguments are left to the package.

mod arrays;
mod check;
mod compiled;
mod errors;
mod gradient;
mod interpreter;
mod model;
mod offer;
mod options;
mod polynomial;
mod run;
mod sparsity;
mod warnings;

use pyo3::prelude::*;

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    warnings::collect();
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("Failure", module.py().get_type::<errors::Failure>())?;
    module.add_function(wrap_pyfunction!(check::check_derivatives, module)?)?;
    module.add_function(wrap_pyfunction!(gradient::gradient, module)?)?;
    module.add_class::<polynomial::Polynomial>()?;
    module.add_class::<run::Run>()
}
