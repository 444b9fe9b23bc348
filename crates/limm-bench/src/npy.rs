//! States in numpy's `.npy` files.
//!
//! The header is handled here, since `ndarray-npy` would bring a parser generator into the build.

use std::fmt::Display;
use std::fs::File;
use std::io::{BufWriter, ErrorKind, Read, Write};
use std::path::Path;

use ndarray::{ArrayD, IxDyn, ShapeBuilder};

use crate::{Result, files};

/// numpy's own limit on the bytes of a header.
const MAX_HEADER: u64 = 10_000;

/// A header has one bracket for itself and one for the shape. Any more describe the type.
const MAX_BRACKETS: usize = 2;

/// The values start at a multiple of this many bytes.
const ALIGNMENT: usize = 64;

/// Writes a flat float64 array.
pub fn write(path: &Path, state: &[f64]) -> Result<()> {
    files::write_or_rescue(path, |draft| {
        let mut file = BufWriter::with_capacity(1 << 16, File::create(draft)?);
        file.write_all(&flat_header(state.len()))?;
        for value in state {
            file.write_all(&value.to_le_bytes())?;
        }
        Ok(file.flush()?)
    })
}

/// The bytes before `size` values of float64.
fn flat_header(size: usize) -> Vec<u8> {
    const START: &[u8] = b"\x93NUMPY\x01\x00";
    let text = format!("{{'descr': '<f8', 'fortran_order': False, 'shape': ({size},)}}");
    let before = START.len() + size_of::<u16>();
    let length = (before + text.len() + 1).next_multiple_of(ALIGNMENT) - before;
    let padded = format!("{text:width$}\n", width = length - 1);
    [START, &(length as u16).to_le_bytes(), padded.as_bytes()].concat()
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
    let name = &header.number_type;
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
    let shape = IxDyn(&found).set_f(header.is_fortran);
    Ok(ArrayD::from_shape_vec(shape, values).map_err(damaged)?.iter().copied().collect())
}

fn read_header(file: &mut impl Read) -> std::result::Result<Header, Fault> {
    let mut bytes = Vec::new();
    let start = read_more(file, 8, &mut bytes);
    if let Some(fault) = other_format(&bytes) {
        return Err(fault.into());
    }
    start?;
    if !matches!(bytes[6..], [1..=3, 0]) {
        return Err(damaged(format!("its version {}.{} is unknown", bytes[6], bytes[7])));
    }
    read_more(file, if bytes[6] == 1 { 2 } else { 4 }, &mut bytes)?;
    let (text, length) = (bytes.len(), little_endian(bytes[8..].iter()));
    if length > MAX_HEADER {
        return Err(damaged(format!("its header is longer than {MAX_HEADER} bytes")));
    }
    read_more(file, length, &mut bytes)?;
    if bytes[text..].iter().filter(|byte| b"{[(".contains(byte)).count() > MAX_BRACKETS {
        return Err("holds records or a nested type; save it as float64".into());
    }
    let header = str::from_utf8(&bytes[text..]).ok().and_then(Header::parse);
    header.ok_or_else(|| damaged("its header does not give a type, an order and a shape"))
}

/// What a file says of its array.
struct Header {
    number_type: String,
    is_fortran: bool,
    shape: Vec<usize>,
}

impl Header {
    /// From a line such as `{'descr': '<f8', 'fortran_order': False, 'shape': (3,), }`.
    fn parse(line: &str) -> Option<Self> {
        let dictionary = line.strip_suffix('\n')?.trim();
        let mut rest = dictionary.strip_prefix('{')?.strip_suffix('}')?.trim();
        let mut number_type = None;
        let mut is_fortran = None;
        let mut shape = None;
        while !rest.is_empty() {
            let (key, after) = rest.split_once(':')?;
            let (value, later) = split_value(after)?;
            match unquoted(key.trim_end())? {
                "descr" => number_type = Some(unquoted(value)?.to_owned()),
                "fortran_order" if value == "True" => is_fortran = Some(true),
                "fortran_order" if value == "False" => is_fortran = Some(false),
                "shape" => shape = Some(parse_lengths(value)?),
                _ => return None,
            }
            rest = later.trim_start();
        }
        Some(Self { number_type: number_type?, is_fortran: is_fortran?, shape: shape? })
    }
}

/// Cuts the rest of a dictionary at the comma that ends its first value.
fn split_value(text: &str) -> Option<(&str, &str)> {
    let text = text.trim_start();
    let from = if text.starts_with('(') { text.find(')')? } else { 0 };
    Some(match text[from..].find(',') {
        Some(comma) => (text[..from + comma].trim_end(), &text[from + comma + 1..]),
        None => (text, ""),
    })
}

fn unquoted(text: &str) -> Option<&str> {
    ['\'', '"'].into_iter().find_map(|quote| text.strip_prefix(quote)?.strip_suffix(quote))
}

/// From a tuple such as `(2, 3)`, `(3,)` or `()`.
fn parse_lengths(tuple: &str) -> Option<Vec<usize>> {
    let items = tuple.strip_prefix('(')?.strip_suffix(')')?.trim();
    items.split_terminator(',').map(|length| length.trim().parse().ok()).collect()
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

/// The number whose float16 has these bits: a sign, five of exponent and ten of fraction.
fn widen_half(bits: u64) -> f64 {
    let fraction = (bits & 0x3ff) as f64 / 1024.0;
    let magnitude = match (bits >> 10 & 0x1f) as i32 {
        0 => fraction * 2f64.powi(-14),
        31 if fraction == 0.0 => f64::INFINITY,
        31 => f64::NAN,
        exponent => (1.0 + fraction) * 2f64.powi(exponent - 15),
    };
    if bits & 0x8000 == 0 { magnitude } else { -magnitude }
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
            "f2" => (2, widen_half),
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

#[cfg(test)]
mod tests {
    use ndarray_npy::WriteNpyExt;

    use super::*;

    #[test]
    fn every_float16_is_widened_exactly() {
        for bits in 0..=u16::MAX {
            let found = widen_half(bits.into());
            let expected = half::f16::from_bits(bits).to_f64();
            assert!(found.to_bits() == expected.to_bits() || (found.is_nan() && expected.is_nan()));
        }
    }

    #[test]
    fn the_header_is_that_of_another_writer() {
        for size in [0, 3, 100_000] {
            let mut bytes = Vec::new();
            ndarray::Array1::<f64>::zeros(size).write_npy(&mut bytes).unwrap();
            assert_eq!(flat_header(size), bytes[..bytes.len() - 8 * size]);
        }
    }

    #[test]
    fn a_header_may_have_any_order_quotes_and_spaces() {
        for (line, shape) in [
            ("{'descr': '>f4', 'fortran_order': True, 'shape': (2, 3), }  \n", &[2, 3][..]),
            ("{\"shape\":(6,),\"fortran_order\":True,\"descr\":\">f4\"}\n", &[6]),
            ("{ 'fortran_order' : True , 'descr' : '>f4' , 'shape' : ( ) }\n", &[]),
        ] {
            let header = Header::parse(line).unwrap();
            assert!(header.number_type == ">f4" && header.is_fortran && header.shape == shape);
            assert!(Header::parse(&line.replace("shape", "size")).is_none());
            assert!(Header::parse(&line.replace("True", "1")).is_none());
        }
    }
}
