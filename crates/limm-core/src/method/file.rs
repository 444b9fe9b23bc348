//! The method file.

use num_rational::Rational64;
use serde::Deserialize;

use super::coefficients::FreeParameters;
use super::{Family, MethodSet};

#[derive(Deserialize)]
struct Document {
    name: String,
    family: Family,
    methods: Vec<Entry>,
}

#[derive(Deserialize)]
struct Entry {
    alpha: Vec<String>,
    beta0: Option<String>,
}

pub(super) fn parse(text: &str) -> Option<MethodSet> {
    let document: Document = serde_json::from_str(text).ok()?;
    let exact = document.methods.into_iter().map(|Entry { alpha, beta0 }| {
        FreeParameters { alpha, beta0 }.map(|text| text.parse::<Rational64>().unwrap())
    });
    Some(MethodSet::assemble(document.name, document.family, exact.collect()))
}
