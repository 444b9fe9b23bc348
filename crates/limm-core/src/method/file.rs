//! The method file: a whole set as versioned JSON. Every version stays readable for good.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use num_rational::Rational64;
use serde::{Deserialize, Serialize};

use super::coefficients::FreeParameters;
use super::number::fraction;
use super::set::{ORDER_RULE, check_name};
use super::{Family, MAX_ORDER, MethodError, MethodFileError, MethodSet};

const FORMAT: &str = "limm-method-set";
const VERSION: u64 = 1;
const MAX_BYTES: usize = 1 << 16;

/// What every version has. It is read first, so that a newer file is not called malformed.
#[derive(Deserialize)]
#[serde(expecting = "a JSON object with the format and version of a method file")]
struct Header {
    format: String,
    version: u64,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Document {
    format: String,
    version: u64,
    name: String,
    family: Family,
    methods: Vec<Entry>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    order: usize,
    alpha: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    beta0: Option<String>,
}

impl MethodSet {
    /// Reads a method file in UTF-8 or UTF-16.
    ///
    /// # Errors
    /// If the file cannot be read, or as for [`from_json`](Self::from_json).
    pub fn load(path: impl AsRef<Path>) -> Result<Self, MethodFileError> {
        let path = path.as_ref();
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes))
            .map_err(|cause| MethodFileError::Io { path: path.into(), cause })?;
        check_size(&bytes)?;
        Self::from_json(&decode(bytes).ok_or(MethodFileError::Encoding)?)
    }

    /// Writes the set as a method file.
    ///
    /// # Errors
    /// If the file cannot be written.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), MethodFileError> {
        let path = path.as_ref();
        crate::draft::replace(path, self.to_json().as_bytes())
            .map_err(|cause| MethodFileError::Io { path: path.into(), cause })
    }

    /// Reads the text of a method file, and checks each method in exact arithmetic.
    ///
    /// # Errors
    /// If the text is malformed or of a newer version, or a method is unstable at zero or infinity.
    pub fn from_json(text: &str) -> Result<Self, MethodFileError> {
        check_size(text.as_bytes())?;
        let set = parse_unchecked(text.trim_start_matches('\u{feff}'))?;
        for method in (1..).map_while(|order| set.exact_method(order)) {
            let order = method.steps();
            method.check_fit_for_set().map_err(|cause| MethodFileError::Method { order, cause })?;
        }
        Ok(set)
    }

    /// The text of the set's method file.
    pub fn to_json(&self) -> String {
        let entries = self.parameters().map(|exact| {
            let FreeParameters { alpha, beta0 } = exact.map(Rational64::to_string);
            Entry { order: exact.order(), alpha, beta0 }
        });
        let document = Document {
            format: FORMAT.into(),
            version: VERSION,
            name: self.name().into(),
            family: self.family(),
            methods: entries.collect(),
        };
        serde_json::to_string_pretty(&document).expect("strings and integers serialise") + "\n"
    }
}

fn check_size(bytes: &[u8]) -> Result<(), MethodFileError> {
    if bytes.len() > MAX_BYTES {
        Err(MethodFileError::TooLarge { limit: MAX_BYTES })
    } else {
        Ok(())
    }
}

/// JSON starts with an ASCII character, so UTF-16 shows even without a byte-order mark.
fn decode(bytes: Vec<u8>) -> Option<String> {
    let unit: fn([u8; 2]) -> u16 = match bytes[..] {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => return None,
        [0xff, 0xfe, ..] | [_, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, ..] => u16::from_be_bytes,
        _ => return String::from_utf8(bytes).ok(),
    };
    let units = bytes.chunks(2).map(|pair| pair.try_into().ok().map(unit));
    String::from_utf16(&units.collect::<Option<Vec<_>>>()?).ok()
}

/// The cause may quote the file, so it is kept to one short line. Its end says where the fault is.
fn malformed(cause: impl ToString) -> MethodFileError {
    const KEPT: usize = 100;
    let mut text: Vec<char> = cause.to_string().replace(char::is_control, " ").chars().collect();
    if text.len() > 2 * KEPT {
        text.splice(KEPT..text.len() - KEPT, "...".chars());
    }
    MethodFileError::Malformed(text.into_iter().collect())
}

/// Reads a set without checking its stability, which takes big rationals.
pub(super) fn parse_unchecked(text: &str) -> Result<MethodSet, MethodFileError> {
    let header: Header = serde_json::from_str(text).map_err(malformed)?;
    if header.format != FORMAT {
        return Err(malformed(format!("its format must be \"{FORMAT}\"")));
    }
    match header.version {
        0 => return Err(malformed("versions start at 1")),
        VERSION => {}
        found => return Err(MethodFileError::NewerVersion { found, newest: VERSION }),
    }
    let Document { name, family, methods, .. } = serde_json::from_str(text).map_err(malformed)?;
    check_name(&name).map_err(malformed)?;
    if !(1..=MAX_ORDER).contains(&methods.len()) {
        return Err(malformed(MethodError::SetRule(ORDER_RULE)));
    }
    let methods = methods.iter().zip(1..).map(|(entry, order)| {
        entry.parameters(family, order).map_err(|cause| MethodFileError::Method { order, cause })
    });
    Ok(MethodSet::assemble(name, family, methods.collect::<Result<_, _>>()?))
}

impl Entry {
    fn parameters(
        &self,
        family: Family,
        order: usize,
    ) -> Result<FreeParameters<Rational64>, MethodError> {
        if self.order != order {
            return Err(MethodError::SetRule(ORDER_RULE));
        }
        if self.alpha.len() != order - 1 {
            let found = self.alpha.len();
            return Err(MethodError::Length { name: "alpha", expected: order - 1, found });
        }
        if self.beta0.is_some() != family.has_free_beta0(order) {
            return Err(MethodError::SetRule("beta0 for LIMM from order 2 on, and nowhere else"));
        }
        Ok(FreeParameters {
            alpha: self.alpha.iter().map(|text| fraction(text)).collect::<Result<_, _>>()?,
            beta0: self.beta0.as_deref().map(fraction).transpose()?,
        })
    }
}
