//! Fields over time, in files for ParaView and numpy.

mod domain;
mod error;
mod npy;
mod vtk;

use std::path::Path;

use domain::Domain;
pub use error::SeriesError;

use crate::{Grid, Mesh};

/// Writes a solution frame by frame. The files can be opened after every frame.
///
/// The end of the path chooses the format:
///
/// | Path | Holds | Beside it |
/// |---|---|---|
/// | `NAME.pvd` | The list of frames, for ParaView | A VTK XML file for each, in `NAME.frames/` |
/// | `NAME.npy` | An array `[frame, field, z, y, x]`, without the absent axes | The times, in `NAME.times.npy` |
///
/// Holes are written as NaN, and VTK hides them.
#[derive(Debug)]
pub struct Series {
    domain: Domain,
    names: Vec<String>,
    format: Format,
}

#[derive(Debug)]
enum Format {
    Vtk(vtk::Collection),
    Npy { states: npy::Stack, times: npy::Stack },
}

impl Series {
    /// Starts a series of the fields `names` in the cells of a mesh. It replaces an earlier one.
    ///
    /// # Errors
    /// If the path has another ending or cannot be written, or the names are not distinct.
    pub fn on_mesh(
        path: impl AsRef<Path>,
        mesh: &Mesh,
        names: &[&str],
    ) -> Result<Self, SeriesError> {
        Self::new(path.as_ref(), Domain::Cells(mesh.clone()), names)
    }

    /// The same at the points of a grid.
    ///
    /// # Errors
    /// As [`on_mesh`](Self::on_mesh).
    pub fn on_grid(
        path: impl AsRef<Path>,
        grid: &Grid,
        names: &[&str],
    ) -> Result<Self, SeriesError> {
        Self::new(path.as_ref(), Domain::Points(grid.clone()), names)
    }

    fn new(path: &Path, domain: Domain, names: &[&str]) -> Result<Self, SeriesError> {
        let is_bad = |(i, name): (usize, &&str)| {
            name.is_empty() || name.contains(char::is_control) || names[..i].contains(name)
        };
        let is_refused = names.is_empty() || names.iter().enumerate().any(is_bad);
        let names: Vec<String> = names.iter().map(|&name| name.into()).collect();
        if is_refused {
            return Err(SeriesError::Names { names });
        }
        let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
        let format = match extension.to_str() {
            Some("pvd") => Format::Vtk(vtk::Collection::create(path)?),
            Some("npy") => {
                let shape = [names.len()].into_iter().chain(domain.counts().into_iter().rev());
                Format::Npy {
                    states: npy::Stack::create(path.into(), shape.collect())?,
                    times: npy::Stack::create(path.with_extension("times.npy"), Vec::new())?,
                }
            }
            _ => return Err(SeriesError::Format { path: path.into() }),
        };
        Ok(Self { domain, names, format })
    }

    /// Adds the frame at time `t`. Fields of the state beyond the named ones are left out.
    ///
    /// # Errors
    /// If the time is not finite, the state does not fit the grid, or a file cannot be written.
    pub fn write(&mut self, t: f64, state: &[f64]) -> Result<(), SeriesError> {
        let Self { domain, names, format } = self;
        let (fields, each) = (names.len(), domain.counts().iter().product::<usize>());
        if state.len() < fields * each || !state.len().is_multiple_of(each) {
            return Err(SeriesError::Length { found: state.len(), fields, each });
        }
        if !t.is_finite() {
            return Err(SeriesError::Time { t });
        }
        let state = &state[..fields * each];
        match format {
            Format::Vtk(collection) => collection.add(t, domain, names, state),
            Format::Npy { states, times } => {
                states.push(state.chunks(each).flat_map(|field| domain.masked(field)))?;
                times.push([t].into_iter())
            }
        }
    }
}
