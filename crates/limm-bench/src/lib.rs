//! The problem catalogue and benchmark suite behind the `limm-bench` command.
//!
//! The command line is the stable interface. This library serves that command and the workspace's
//! tests and benchmarks, and may change in any release.

pub mod catalogue;
pub mod commands;
pub mod console;
pub mod convergence;
pub mod course;
pub mod files;
pub mod launcher;
pub mod measure;
pub mod methods;
mod names;
pub mod npy;
pub mod peers;
pub mod plot;
#[cfg(feature = "mpi")]
pub mod ranks;
pub mod setup;

/// A value, or one sentence for the user that names a cause and a remedy.
pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// The snippets of the README and the manual, as tests.
#[cfg(doctest)]
mod manual {
    macro_rules! pages {
        ($($name:ident = $path:literal),*) => {$(
            #[doc = include_str!(concat!("../../../", $path))]
            mod $name {}
        )*};
    }
    pages!(
        readme = "README.md",
        accuracy = "docs/accuracy.md",
        checkpoints = "docs/checkpoints.md",
        choosing = "docs/choosing.md",
        daes = "docs/daes.md",
        derivatives = "docs/derivatives.md",
        embedding = "docs/embedding.md",
        events = "docs/events.md",
        output = "docs/output.md",
        reaction_diffusion = "docs/reaction-diffusion.md",
        sensitivities = "docs/sensitivities.md",
        troubleshooting = "docs/troubleshooting.md",
        getting_started = "docs/getting-started.md",
        toolkit = "docs/pde-toolkit.md"
    );
}
