//! The readers of `.npy` and method files, on what users have and on what is damaged.

use std::path::Path;

use limm_bench::npy;
use limm_core::MethodSet;
use proptest::prelude::*;

use crate::support::*;

/// The bytes of a version 1 file up to its values.
pub fn npy_header(kind: &str, fortran: bool, shape: &str) -> Vec<u8> {
    let order = if fortran { "True" } else { "False" };
    let header = format!("{{'descr': {kind}, 'fortran_order': {order}, 'shape': {shape}, }}\n");
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes()].concat()
}

/// Runs a reader, and bounds its memory and, through its allocations, its work.
#[track_caller]
fn bounded<T>(read: impl FnOnce() -> T) -> T {
    let mut result = None;
    let used = allocation_counter::measure(|| result = Some(read()));
    assert!(used.bytes_max < 10_000_000 && used.count_total < 1_000_000, "{used:?}");
    result.unwrap()
}

fn read_npy(path: &Path, bytes: &[u8]) -> Result<Vec<f64>, String> {
    std::fs::write(path, bytes).unwrap();
    bounded(|| npy::read(path, &[3]).map_err(|error| error.to_string()))
}

#[test]
fn npy_takes_every_type_of_real_number() {
    let path = folder("npy-types").join("y.npy");
    let cases: [(&str, &[u8], [f64; 3]); 7] = [
        ("<f2", &[0x00, 0x3c, 0x00, 0xc1, 0x01, 0x00], [1.0, -2.5, 2f64.powi(-24)]),
        (">i2", &[0x00, 0x01, 0xff, 0xfe, 0x01, 0x00], [1.0, -2.0, 256.0]),
        ("|i1", &[1, 0xff, 0x80], [1.0, -1.0, -128.0]),
        ("|u1", &[1, 0xff, 0x80], [1.0, 255.0, 128.0]),
        ("|b1", &[1, 0, 1], [1.0, 0.0, 1.0]),
        ("<i4", &[7i32, -9, 70_000].map(i32::to_le_bytes).concat(), [7.0, -9.0, 7e4]),
        ("<i8", &[7i64, -9, 1 << 40].map(i64::to_le_bytes).concat(), [7.0, -9.0, 2f64.powi(40)]),
    ];
    for (kind, data, expected) in cases {
        let bytes = [npy_header(&format!("'{kind}'"), false, "(3,)"), data.to_vec()].concat();
        assert_eq!(read_npy(&path, &bytes).unwrap(), expected, "{kind}");
    }
}

#[test]
fn npy_names_what_is_wrong_without_reading_on() {
    let path = folder("npy-faults").join("y.npy");
    let with = |kind: &str, shape, data| [npy_header(kind, false, shape), vec![0; data]].concat();
    for (bytes, cause) in [
        (b"1.0,2.0,3.0\n".to_vec(), "CSV"),
        (b"\xef\xbb\xbf1;2;3".to_vec(), "CSV"),
        (b"PK\x03\x04\x2d\0\0\0\0\0".to_vec(), ".npz"),
        (Vec::new(), "ends early"),
        (with("'<c16'", "(3,)", 48), "<c16"),
        (with("[('u', '<f8')]", "(3,)", 24), "records"),
        (with(&format!("{}{}", "[".repeat(60), "]".repeat(60)), "(3,)", 24), "nested"),
        (with("'<f8'", "(3,)", 23), "ends early"),
        (with("'<f8'", "(3,)", 20_000_000), "more follows"),
        (with("'<f8'", "(2500000,)", 20_000_000), "shape"),
        (with("'<f8'", "(4294967296, 4294967296)", 0), "shape"),
        (b"\x93NUMPY\x02\0\xff\xff\xff\xff".to_vec(), "header is longer"),
    ] {
        let message = read_npy(&path, &bytes).unwrap_err();
        assert!(message.contains(cause), "{message}");
    }
}

/// Where to edit, how many bytes to remove, what to insert and how often.
type Edit = (prop::sample::Index, usize, Vec<u8>, usize);

fn edits() -> impl Strategy<Value = Vec<Edit>> {
    let text = prop_oneof![
        prop::collection::vec(any::<u8>(), 0..3),
        r#"[-+0-9/.,:e'"\\ (){}\[\]]{1,3}|[0-9]{1,14}"#.prop_map(String::into_bytes),
    ];
    let repeats = prop_oneof![4 => Just(1), 1 => 2..40_usize, 1 => 40..5000_usize];
    prop::collection::vec((any::<prop::sample::Index>(), 0..3_usize, text, repeats), 1..3)
}

fn edited(mut bytes: Vec<u8>, edits: &[Edit]) -> Vec<u8> {
    for (place, removed, text, repeats) in edits {
        let at = place.index(bytes.len());
        bytes.splice(at..(at + removed).min(bytes.len()), text.repeat(*repeats));
    }
    bytes
}

#[track_caller]
fn assert_is_clear(message: &str) {
    assert!(message.len() < 1000 && message.lines().count() == 1, "{message}");
}

#[test]
fn a_mutated_npy_file_is_refused_or_read_exactly() {
    let path = folder("npy-mutations").join("y.npy");
    let data = [1.5f64, -2.0, 1e-9].map(f64::to_le_bytes).concat();
    let header = npy_header("'<f8'", false, "(3,)");
    proptest!(seeded(2000), |(edits in edits(), keeps_length: bool)| {
        // Unless the stated length follows, most edits never reach the header's parser.
        let bytes = if keeps_length {
            let text = edited(header[10..].to_vec(), &edits);
            [&header[..8], &(text.len() as u16).to_le_bytes(), &text, &data].concat()
        } else {
            edited([&header[..], &data].concat(), &edits)
        };
        match read_npy(&path, &bytes) {
            Ok(values) => {
                let stored = bytes[bytes.len() - 24..].as_chunks().0.iter();
                let stored = stored.map(|&number| u64::from_le_bytes(number));
                prop_assert!(values.iter().map(|value| value.to_bits()).eq(stored));
            }
            Err(message) => assert_is_clear(&message),
        }
    });
}

#[test]
fn a_mutated_method_file_is_refused_or_sound() {
    let path = folder("method-mutations").join("set.json");
    let text = MethodSet::named("limm-6").unwrap().to_json();
    let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    proptest!(seeded(1000), |(edits in edits(), is_wide in prop::bool::weighted(0.1))| {
        let bytes = if is_wide { utf16.clone() } else { text.clone().into_bytes() };
        std::fs::write(&path, edited(bytes, &edits)).unwrap();
        match bounded(|| MethodSet::load(&path)) {
            Ok(set) => {
                for method in (1..).map_while(|k| set.exact_method(k)) {
                    prop_assert!(method.order(set.family()) >= method.steps());
                    prop_assert!(method.stability().damping_at_infinity() <= 1.0);
                }
            }
            Err(error) => assert_is_clear(&error.to_string()),
        }
    });
}

#[test]
fn a_method_file_cannot_make_a_long_or_broken_message() {
    let text = MethodSet::named("limm-6").unwrap().to_json();
    for key in ["a\\nb".to_owned(), "k".repeat(50_000), format!("deep\": {}", "[".repeat(50_000))] {
        let error = bounded(|| MethodSet::from_json(&text.replace("name", &key))).unwrap_err();
        assert_is_clear(&error.to_string());
    }
}
