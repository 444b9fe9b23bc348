//! VTK's XML formats: a collection that lists one structured data set for each time.

use std::fs::{self, File};
use std::io::{self, BufWriter, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use super::domain::Domain;
use super::error::{SeriesError, writing};
use crate::mesh::Coordinate;

const DECLARATION: &str = "<?xml version=\"1.0\"?>";

const COLLECTION_END: &str = "</Collection>\n</VTKFile>\n";

/// The flag in the array `vtkGhostType` that hides a cell.
const HIDDEN_CELL: u8 = 32;

#[derive(Debug)]
pub(super) struct Collection {
    path: PathBuf,
    file: File,
    /// The bytes before the closing tags.
    length: usize,
    frames: usize,
}

impl Collection {
    pub(super) fn create(path: &Path) -> Result<Self, SeriesError> {
        let file = writing(path, || File::create(path))?;
        let mut collection = Self { path: path.into(), file, length: 0, frames: 0 };
        let folder = collection.folder();
        writing(&folder, || fs::create_dir_all(&folder))?;
        let start = "<VTKFile type=\"Collection\" version=\"1.0\">\n<Collection>";
        collection.append(&format!("{DECLARATION}\n{start}\n"))?;
        Ok(collection)
    }

    fn folder(&self) -> PathBuf {
        self.path.with_extension("frames")
    }

    fn append(&mut self, text: &str) -> Result<(), SeriesError> {
        writing(&self.path, || {
            self.file.seek(SeekFrom::Start(self.length as u64))?;
            self.file.write_all([text, COLLECTION_END].concat().as_bytes())
        })?;
        self.length += text.len();
        Ok(())
    }

    pub(super) fn add(
        &mut self,
        t: f64,
        domain: &Domain,
        names: &[String],
        state: &[f64],
    ) -> Result<(), SeriesError> {
        let extension = if curved_axes(domain).is_some() { "vts" } else { "vtr" };
        let (folder, name) = (self.folder(), format!("{:05}.{extension}", self.frames));
        let path = folder.join(&name);
        writing(&path, || write_data_set(&path, domain, names, state))?;
        let folder = escape(&folder.file_name().unwrap_or_default().to_string_lossy());
        self.append(&format!(
            "<DataSet timestep=\"{t:?}\" part=\"0\" file=\"{folder}/{name}\"/>\n"
        ))?;
        self.frames += 1;
        Ok(())
    }
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

/// The kind of radius, if some axis is an angle.
fn curved_axes(domain: &Domain) -> Option<Coordinate> {
    let Domain::Cells(mesh) = domain else { return None };
    mesh.lines().iter().any(|line| line.coordinate.is_angle()).then(|| mesh.lines()[0].coordinate)
}

/// The coordinates of the cells' corners, or of the points, along an axis.
fn nodes(domain: &Domain, axis: usize) -> Vec<f64> {
    let nodes = match domain {
        Domain::Cells(mesh) => mesh.edges(axis).to_vec(),
        Domain::Points(grid) => {
            let axis = grid.axes().get(axis).into_iter();
            axis.flat_map(|axis| (0..axis.points()).map(|i| axis.coordinate(i))).collect()
        }
    };
    if nodes.is_empty() { vec![0.0] } else { nodes }
}

/// A cylinder's axis is y, as on a mesh without the angle. Cells then have positive volumes.
fn cartesian(radius: Coordinate, [r, second, azimuth]: [f64; 3]) -> [f64; 3] {
    let (sin, cos) = azimuth.sin_cos();
    match radius {
        Coordinate::SphereRadius => {
            [r * second.sin() * cos, r * second.sin() * sin, r * second.cos()]
        }
        _ => [r * cos, second, r * sin],
    }
}

/// The binary arrays that follow the XML, each after its length.
#[derive(Default)]
struct Appended(Vec<u8>);

impl Appended {
    /// Adds an array, and returns the element that refers to it.
    fn add(&mut self, attributes: &str, bytes: impl Iterator<Item = impl AsRef<[u8]>>) -> String {
        let offset = self.0.len();
        self.0.extend([0; 8]);
        bytes.for_each(|bytes| self.0.extend_from_slice(bytes.as_ref()));
        let length = (self.0.len() - offset - 8) as u64;
        self.0[offset..offset + 8].copy_from_slice(&length.to_le_bytes());
        format!("<DataArray {attributes} format=\"appended\" offset=\"{offset}\"/>\n")
    }

    fn add_reals(&mut self, attributes: &str, values: impl Iterator<Item = f64>) -> String {
        self.add(&format!("type=\"Float64\" {attributes}"), values.map(f64::to_le_bytes))
    }
}

fn write_data_set(path: &Path, domain: &Domain, names: &[String], state: &[f64]) -> io::Result<()> {
    let (each, mut data, mut arrays) =
        (state.len() / names.len(), Appended::default(), String::new());
    for (name, field) in names.iter().zip(state.chunks(each)) {
        arrays += &data.add_reals(&format!("Name=\"{}\"", escape(name)), domain.masked(field));
    }
    if (0..each).any(|cell| domain.is_hole(cell)) {
        let flags = (0..each).map(|cell| [if domain.is_hole(cell) { HIDDEN_CELL } else { 0 }]);
        arrays += &data.add("type=\"UInt8\" Name=\"vtkGhostType\"", flags);
    }
    let nodes = [0, 1, 2].map(|axis| nodes(domain, axis));
    let (kind, section, geometry) = if let Some(radius) = curved_axes(domain) {
        let [xs, ys, zs] = &nodes;
        let rows = zs.iter().flat_map(|&z| ys.iter().map(move |&y| (y, z)));
        let points =
            rows.flat_map(|(y, z)| xs.iter().flat_map(move |&x| cartesian(radius, [x, y, z])));
        ("StructuredGrid", "Points", data.add_reals("NumberOfComponents=\"3\"", points))
    } else {
        let axes = nodes.iter().zip(["x", "y", "z"]);
        let arrays = axes.map(|(nodes, name)| {
            data.add_reals(&format!("Name=\"{name}\""), nodes.iter().copied())
        });
        ("RectilinearGrid", "Coordinates", arrays.collect())
    };
    let extent = nodes.map(|nodes| format!("0 {}", nodes.len() - 1)).join(" ");
    let (place, first) =
        (if let Domain::Cells(_) = domain { "CellData" } else { "PointData" }, escape(&names[0]));
    let mut file = BufWriter::new(File::create(path)?);
    write!(
        file,
        "{DECLARATION}\n\
         <VTKFile type=\"{kind}\" version=\"1.0\" byte_order=\"LittleEndian\" header_type=\"UInt64\">\n\
         <{kind} WholeExtent=\"{extent}\">\n<Piece Extent=\"{extent}\">\n\
         <{place} Scalars=\"{first}\">\n{arrays}</{place}>\n\
         <{section}>\n{geometry}</{section}>\n\
         </Piece>\n</{kind}>\n<AppendedData encoding=\"raw\">\n_"
    )?;
    file.write_all(&data.0)?;
    file.write_all(b"\n</AppendedData>\n</VTKFile>\n")?;
    file.flush()
}
