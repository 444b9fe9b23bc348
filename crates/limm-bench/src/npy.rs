//! States in numpy's `.npy` files.

use std::fmt::Display;
use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::Path;

use ndarray::{ArrayD, ArrayView1, IxDyn, ShapeBuilder};
use ndarray_npy::npy::header::{Header, Layout};

use crate::{Result, files};

/// numpy's own limit on the bytes of a header.
const MAX_HEADER: u64 = 10_000;

/// A header has one bracket for itself and one for the shape. The time to parse it grows
/// exponentially with their depth.
const MAX_BRACKETS: usize = 2;

/// Writes a flat float64 array.
pub fn write(path: &Path, state: &[f64]) -> Result<()> {
    files::write_or_rescue(path, |draft| {
        Ok(ndarray_npy::write_npy(draft, &ArrayView1::from(state))?)
    })
}

/// Reads an array of real numbers in either byte order and either memory order. It must be flat or
/// have `shape`, apart from axes of length 1. No more is read than such an array takes.
pub fn read(path: &Path, shape: &[usize]) -> Result<Vec<f64>> {
    let file = File::open(path).map_err(|error| unreadable(&error));
    let values = file.and_then(|mut file| read_from(&mut file, shape));
    values.map_err(|fault| format!("{} {fault}", path.display()).into())
}

/// What is wrong with a file and how to mend it, as the rest of a sentence that starts with its name.
type Fault = String;

fn unreadable(error: &std::io::Error) -> Fault {
    match error.kind() {
        ErrorKind::UnexpectedEof => damaged("it ends early"),
        _ => format!("cannot be read ({error}); check the path"),
    }
}

fn damaged(cause: impl Display) -> Fault {
    format!("is not a whole .npy file ({}); save it again with numpy.save", brief(cause))
}

/// The start of the first line of a text that may quote the file.
fn brief(text: impl Display) -> String {
    text.to_string().chars().take_while(|c| !c.is_control()).take(100).collect()
}

/// Appends the next `count` bytes. Memory grows only with those that are really there.
fn read_more(
    file: &mut impl Read,
    count: u64,
    bytes: &mut Vec<u8>,
) -> std::result::Result<(), Fault> {
    match file.take(count).read_to_end(bytes) {
        Ok(read) if read as u64 == count => Ok(()),
        Ok(_) => Err(damaged("it ends early")),
        Err(error) => Err(unreadable(&error)),
    }
}

fn read_from(file: &mut impl Read, shape: &[usize]) -> std::result::Result<Vec<f64>, Fault> {
    let header = read_header(file)?;
    let squeezed =
        |shape: &[usize]| shape.iter().copied().filter(|&length| length != 1).collect::<Vec<_>>();
    let (size, expected, found) =
        (shape.iter().product(), squeezed(shape), squeezed(&header.shape));
    if found != expected && found != squeezed(&[size]) {
        let grid = if expected.len() > 1 { format!(" or {expected:?}") } else { String::new() };
        return Err(format!(
            "has shape {:?}; save it with shape [{size}]{grid}, or match it with --n",
            if header.shape.len() > 8 { &found[..found.len().min(8)] } else { &header.shape }
        ));
    }
    let name = header.type_descriptor.as_string().map_or("", String::as_str);
    let number = NumberType::parse(name).ok_or_else(|| {
        format!(
            "holds values of type {:?}; save it as float64, or as other real numbers",
            brief(name)
        )
    })?;
    let mut bytes = Vec::new();
    read_more(file, size as u64 * number.width as u64, &mut bytes)?;
    if read_more(file, 1, &mut Vec::new()).is_ok() {
        return Err(damaged("more follows the array"));
    }
    let values = bytes.chunks_exact(number.width).map(|bytes| number.value(bytes)).collect();
    let shape = IxDyn(&found).set_f(header.layout == Layout::Fortran);
    Ok(ArrayD::from_shape_vec(shape, values).map_err(damaged)?.iter().copied().collect())
}

fn read_header(file: &mut impl Read) -> std::result::Result<Header, Fault> {
    let mut bytes = Vec::new();
    let start = read_more(file, 8, &mut bytes);
    if let Some(fault) = other_format(&bytes) {
        return Err(fault.into());
    }
    start?;
    read_more(file, if bytes[6] == 1 { 2 } else { 4 }, &mut bytes)?;
    let (text, length) = (bytes.len(), little_endian(bytes[8..].iter()));
    if length > MAX_HEADER {
        return Err(damaged(format!("its header is longer than {MAX_HEADER} bytes")));
    }
    read_more(file, length, &mut bytes)?;
    if bytes[text..].iter().filter(|byte| b"{[(".contains(byte)).count() > MAX_BRACKETS {
        return Err("holds records or a nested type; save it as float64".into());
    }
    Header::from_reader(&mut &bytes[..]).map_err(damaged)
}

/// Names the format of a file that starts like no `.npy` file.
fn other_format(start: &[u8]) -> Option<&'static str> {
    let is_text = |byte: &u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
    let has_mark = matches!(start, [0xef, 0xbb, 0xbf, ..] | [0xff, 0xfe, ..] | [0xfe, 0xff, ..]);
    Some(match start {
        _ if start.iter().zip(b"\x93NUMPY").all(|(found, magic)| found == magic) => return None,
        [b'P', b'K', 3 | 5, ..] => "is an .npz or zip archive; save the one array with numpy.save",
        [0x1f, 0x8b, ..] => "is compressed with gzip; unpack it first",
        _ if has_mark || start.iter().all(is_text) => {
            "is text such as CSV, not a whole .npy file; convert it with numpy.loadtxt and numpy.save"
        }
        _ => "does not start like a .npy file; save the array with numpy.save",
    })
}

fn little_endian<'a>(bytes: impl DoubleEndedIterator<Item = &'a u8>) -> u64 {
    bytes.rfold(0, |value, &byte| value << 8 | u64::from(byte))
}

/// One of numpy's types of real number.
struct NumberType {
    is_big_endian: bool,
    width: usize,
    from_bits: fn(u64) -> f64,
}

impl NumberType {
    /// From a name such as `<f8`.
    fn parse(name: &str) -> Option<Self> {
        let (order, kind) = name.split_at_checked(1)?;
        let (width, from_bits): (usize, fn(u64) -> f64) = match kind {
            "f8" => (8, f64::from_bits),
            "f4" => (4, |bits| f32::from_bits(bits as u32).into()),
            "f2" => (2, |bits| half::f16::from_bits(bits as u16).into()),
            "i8" => (8, |bits| bits as i64 as f64),
            "i4" => (4, |bits| (bits as i32).into()),
            "i2" => (2, |bits| (bits as i16).into()),
            "i1" => (1, |bits| (bits as i8).into()),
            "u8" | "u4" | "u2" | "u1" => (kind[1..].parse().ok()?, |bits| bits as f64),
            "b1" => (1, |bits| (bits != 0).into()),
            _ => return None,
        };
        let has_order = matches!((order, width), ("<" | ">", _) | ("|", 1));
        has_order.then_some(Self { is_big_endian: order == ">", width, from_bits })
    }

    fn value(&self, bytes: &[u8]) -> f64 {
        (self.from_bits)(match self.is_big_endian {
            true => little_endian(bytes.iter().rev()),
            false => little_endian(bytes.iter()),
        })
    }
}
