//! The bytes of a checkpoint: a checksummed preamble, then a checksummed header and vectors. The
//! manual's page on checkpoints defines the layout.

use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::path::Path;

use limm_linalg::check_memory;
use serde::Deserialize;
use serde::de::IgnoredAny;

use crate::CheckpointError;
use crate::step::NODES;

const MAGIC: &[u8; 8] = b"LIMMCKPT";
const VERSION: u32 = 1;
const PREAMBLE: usize = 32;

/// The memory that reading a header takes, in units of its length.
const HEADER_COPIES: f64 = 8.0;

/// The numbers that are converted at a time.
const BLOCK: usize = 4096;

pub(super) fn write(file: &File, header: &[u8], vectors: &[&[f64]]) -> io::Result<()> {
    let mut file = BufWriter::new(file);
    let data_length: u64 = vectors.iter().map(|vector| 8 * vector.len() as u64).sum();
    let lengths = [header.len() as u64, data_length].map(u64::to_le_bytes);
    let preamble = [&MAGIC[..], &VERSION.to_le_bytes(), lengths.as_flattened()].concat();
    file.write_all(&preamble)?;
    file.write_all(&crc32fast::hash(&preamble).to_le_bytes())?;

    let mut checksum = crc32fast::Hasher::new();
    let mut bytes = header.to_vec();
    for block in
        std::iter::once(&[][..]).chain(vectors.iter().flat_map(|vector| vector.chunks(BLOCK)))
    {
        bytes.extend(block.iter().flat_map(|value| value.to_le_bytes()));
        checksum.update(&bytes);
        file.write_all(&bytes)?;
        bytes.clear();
    }
    file.write_all(&checksum.finalize().to_le_bytes())?;
    file.flush()
}

/// The most bytes that a file for one system can have.
#[derive(Clone, Copy, Debug)]
pub(super) struct Limits {
    header: u64,
    vectors: u64,
}

impl Limits {
    pub(super) fn of(
        unknowns: usize,
        events: usize,
        sensitivities: usize,
        integrals: usize,
    ) -> Self {
        let unknowns = unknowns as u64;
        // The patterns of the Jacobian and of the mass matrix may be full.
        let patterns = unknowns.saturating_mul(unknowns).saturating_mul(24).min(1 << 62);
        let each = (1 + sensitivities as u64) * (1 + 3 * NODES as u64);
        Self {
            header: (1 << 20)
                + 192 * unknowns
                + patterns
                + 512 * events as u64
                + each * (8 + 32 * integrals as u64),
            vectors: 8 * (each + 3) * unknowns,
        }
    }
}

/// The key of a header that tells whether the file has more vectors than the state's.
#[derive(Deserialize)]
struct Tracks {
    companions: Option<IgnoredAny>,
}

/// A file of which the header has been read, but not yet checked.
pub(super) struct Reader {
    header: Vec<u8>,
    /// The bytes of its vectors.
    length: u64,
    limits: Limits,
    file: File,
}

impl Reader {
    /// Memory grows only with the bytes that are really there, and only up to the limits.
    pub(super) fn open(path: &Path, limits: Limits) -> Result<Self, CheckpointError> {
        let mut file = File::open(path)?;
        let mut preamble = Vec::new();
        (&mut file).take(PREAMBLE as u64).read_to_end(&mut preamble)?;
        if !preamble.iter().zip(MAGIC).all(|(a, b)| a == b) {
            return Err(CheckpointError::NotACheckpoint);
        }
        if preamble.len() < PREAMBLE {
            return Err(CheckpointError::Truncated);
        }
        let field = |range: std::ops::Range<usize>| little_endian(&preamble[range]);
        if field(28..32) != u64::from(crc32fast::hash(&preamble[..28])) {
            return Err(CheckpointError::Corrupted);
        }
        if field(8..12) != u64::from(VERSION) {
            return Err(CheckpointError::Version { found: field(8..12) as u32 });
        }
        let header_length = field(12..20);
        let length = field(20..28);
        if header_length > limits.header {
            let what =
                if length > limits.vectors { "number of unknowns" } else { "number of events" };
            return Err(CheckpointError::Mismatch { what });
        }
        let present = header_length.min(file.metadata()?.len());
        check_memory(HEADER_COPIES * present as f64).map_err(io::Error::other)?;
        let mut header = Vec::new();
        let read = read_exactly(&mut file, header_length, &mut header);
        if length > limits.vectors {
            let has_more =
                serde_json::from_slice(&header).is_ok_and(|it: Tracks| it.companions.is_some());
            let what = if has_more { "unknowns or sensitivities" } else { "number of unknowns" };
            return Err(CheckpointError::Mismatch { what });
        }
        read.map(|()| Self { header, length, limits, file })
    }

    pub(super) fn header(&self) -> &[u8] {
        &self.header
    }

    pub(super) fn into_header(self) -> Vec<u8> {
        self.header
    }

    /// How many vectors of `size` numbers it holds, if a state of `whole` unknowns may have as many.
    pub(super) fn vectors(&self, size: usize, whole: usize) -> Option<usize> {
        let count = self.length.checked_div(8 * size as u64).unwrap_or(0);
        (8 * count * size as u64 == self.length
            && count <= self.limits.vectors / (8 * whole as u64))
            .then_some(count as usize)
    }

    /// Hands out the numbers in turn. They and the header are sound only if this succeeds.
    pub(super) fn finish(&mut self, mut take: impl FnMut(f64)) -> Result<(), CheckpointError> {
        let mut checksum = crc32fast::Hasher::new();
        let mut bytes = Vec::new();
        checksum.update(&self.header);
        for start in (0..self.length).step_by(8 * BLOCK) {
            read_exactly(&mut self.file, (self.length - start).min(8 * BLOCK as u64), &mut bytes)?;
            checksum.update(&bytes);
            bytes.as_chunks().0.iter().for_each(|&number| take(f64::from_le_bytes(number)));
        }
        read_exactly(&mut self.file, 4, &mut bytes)?;
        let is_sound = bytes == checksum.finalize().to_le_bytes() && self.file.read(&mut [0])? == 0;
        is_sound.then_some(()).ok_or(CheckpointError::Corrupted)
    }
}

fn read_exactly(file: &mut File, length: u64, bytes: &mut Vec<u8>) -> Result<(), CheckpointError> {
    bytes.clear();
    let found = file.take(length).read_to_end(bytes)?;
    (found as u64 == length).then_some(()).ok_or(CheckpointError::Truncated)
}

fn little_endian(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte))
}
