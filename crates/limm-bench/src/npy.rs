//! States in numpy's `.npy` files.

use std::path::Path;

use ndarray::{ArrayD, ArrayView1};
use ndarray_npy::npy::header::Header;
use ndarray_npy::{ReadNpyError, ReadNpyExt};

use crate::Result;

/// Writes a flat float64 array.
pub fn write(path: &Path, state: &[f64]) -> Result<()> {
    ndarray_npy::write_npy(path, &ArrayView1::from(state)).map_err(|error| {
        format!("cannot write {} ({error}); check the path", path.display()).into()
    })
}

/// Reads a float32 or float64 array in either byte order and either memory order. It must be flat
/// or have `shape`, apart from axes of length 1.
pub fn read(path: &Path, shape: &[usize]) -> Result<Vec<f64>> {
    let name = path.display();
    let bytes = std::fs::read(path)
        .map_err(|error| format!("cannot read {name} ({error}); check the path"))?;
    let damaged = |error: &dyn std::fmt::Display| {
        format!("{name} is not a whole .npy file ({error}); save it again with numpy.save")
    };
    if bytes.get(6).is_some_and(|&major| major > 1)
        && bytes.get(10..12).is_some_and(|high| high != [0, 0])
    {
        return Err(damaged(&"its header is too long").into());
    }
    let found = Header::from_reader(&mut &bytes[..]).map_err(|error| damaged(&error))?.shape;
    let squeezed =
        |shape: &[usize]| shape.iter().copied().filter(|&length| length != 1).collect::<Vec<_>>();
    let (size, expected) = (shape.iter().product::<usize>(), squeezed(shape));
    if squeezed(&found) != expected && squeezed(&found) != squeezed(&[size]) {
        let grid = if expected.len() > 1 { format!(" or {expected:?}") } else { String::new() };
        return Err(format!(
            "{name} has shape {found:?}; save it with shape [{size}]{grid}, or match it with --n"
        )
        .into());
    }
    let array = match ArrayD::<f64>::read_npy(&bytes[..]) {
        Err(ReadNpyError::WrongDescriptor(_)) => {
            ArrayD::<f32>::read_npy(&bytes[..]).map(|array| array.mapv(f64::from))
        }
        read => read,
    };
    match array {
        Ok(array) => Ok(array.iter().copied().collect()),
        Err(ReadNpyError::WrongDescriptor(kind)) => {
            Err(format!("{name} holds values of type {kind}; save it as float64 or float32").into())
        }
        Err(error) => Err(damaged(&error).into()),
    }
}
