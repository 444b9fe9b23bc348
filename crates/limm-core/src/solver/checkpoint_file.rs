//! The bytes of a checkpoint: a checksummed preamble, then a checksummed header and vectors. The
//! manual's page on checkpoints defines the layout.

use std::fs::{self, File};
use std::io::{BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use crate::CheckpointError;
use crate::step::NODES;

const MAGIC: &[u8; 8] = b"LIMMCKPT";
const VERSION: u32 = 1;
const PREAMBLE: usize = 32;

/// The content of a file whose checksums hold.
pub(super) struct Content {
    bytes: Vec<u8>,
    header_length: usize,
}

impl Content {
    pub(super) fn header(&self) -> &[u8] {
        &self.bytes[..self.header_length]
    }

    pub(super) fn numbers(&self) -> impl ExactSizeIterator<Item = f64> + Clone {
        self.bytes[self.header_length..]
            .as_chunks()
            .0
            .iter()
            .map(|&bytes| f64::from_le_bytes(bytes))
    }
}

/// A complete file under a temporary name, which is removed unless it is published.
pub(super) struct Draft(PathBuf);

impl Draft {
    pub(super) fn write(
        path: &Path,
        header: &[u8],
        vectors: &[&[f64]],
    ) -> Result<Self, CheckpointError> {
        let draft = Self(with_suffix(path, "partial"));
        let mut file = BufWriter::new(File::create(&draft.0)?);
        let data_length: u64 = vectors.iter().map(|vector| 8 * vector.len() as u64).sum();
        let lengths = [header.len() as u64, data_length].map(u64::to_le_bytes);
        let preamble = [&MAGIC[..], &VERSION.to_le_bytes(), lengths.as_flattened()].concat();
        file.write_all(&preamble)?;
        file.write_all(&crc32fast::hash(&preamble).to_le_bytes())?;

        let mut checksum = crc32fast::Hasher::new();
        let mut bytes = header.to_vec();
        for block in
            std::iter::once(&[][..]).chain(vectors.iter().flat_map(|vector| vector.chunks(4096)))
        {
            bytes.extend(block.iter().flat_map(|value| value.to_le_bytes()));
            checksum.update(&bytes);
            file.write_all(&bytes)?;
            bytes.clear();
        }
        file.write_all(&checksum.finalize().to_le_bytes())?;
        file.flush()?;
        file.get_ref().sync_all()?;
        Ok(draft)
    }

    pub(super) fn publish(self, path: &Path) -> Result<(), CheckpointError> {
        // A link keeps the old file under both names, so there is no moment without a checkpoint.
        // Where the file system has no links, the earlier checkpoint is not kept.
        let previous = with_suffix(path, "previous");
        if path.is_file() {
            _ = fs::remove_file(&previous);
            _ = fs::hard_link(path, &previous);
        }
        fs::rename(&self.0, path)?;
        // Not every system can open a folder, and the file itself is safe by now.
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
        _ = File::open(folder.unwrap_or(Path::new("."))).and_then(|folder| folder.sync_all());
        Ok(())
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        // After a rename there is nothing left to remove.
        let _ = fs::remove_file(&self.0);
    }
}

pub(super) fn with_suffix(path: &Path, suffix: impl std::fmt::Display) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(format!(".{suffix}"));
    name.into()
}

/// The most bytes that a file for one system can have.
#[derive(Clone, Copy, Debug)]
pub(super) struct Limits {
    header: u64,
    vectors: u64,
}

impl Limits {
    pub(super) fn of(unknowns: usize, events: usize) -> Self {
        let (unknowns, events) = (unknowns as u64, events as u64);
        Self {
            header: (1 << 20) + 64 * unknowns + 512 * events,
            vectors: 8 * (1 + 2 * NODES as u64) * unknowns,
        }
    }
}

/// Reads a file. Memory grows only with the bytes that are really there, and only up to the limits.
pub(super) fn read(path: &Path, limits: Limits) -> Result<Content, CheckpointError> {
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
    if field(20..28) > limits.vectors {
        return Err(CheckpointError::Mismatch { what: "number of unknowns" });
    }
    if field(12..20) > limits.header {
        return Err(CheckpointError::Mismatch { what: "number of events" });
    }
    let length = field(12..20).saturating_add(field(20..28)).saturating_add(4);
    let mut bytes = Vec::new();
    file.take(length.saturating_add(1)).read_to_end(&mut bytes)?;
    if (bytes.len() as u64) < length {
        return Err(CheckpointError::Truncated);
    }
    let trailer = bytes.split_off(length as usize - 4);
    if trailer != crc32fast::hash(&bytes).to_le_bytes() {
        return Err(CheckpointError::Corrupted);
    }
    Ok(Content { bytes, header_length: field(12..20) as usize })
}

fn little_endian(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte))
}
