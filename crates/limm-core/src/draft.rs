//! Replacing a file so that a crash leaves either the old one or the new one.

use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

/// The hexadecimal digits of a tag. An `f64` holds them all, so a sum can carry it between ranks.
const TAG_DIGITS: usize = 13;

/// A new file under a name that no other process uses. It is removed unless it is kept.
pub(crate) struct Draft {
    /// Locked, which tells it from what a killed process has left.
    file: File,
    name: PathBuf,
    is_kept: bool,
}

/// A number that no other save will have.
pub(crate) fn new_tag() -> u64 {
    RandomState::new().hash_one(std::process::id()) >> (64 - 4 * TAG_DIGITS)
}

pub(crate) fn with_suffix(path: &Path, suffix: impl std::fmt::Display) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(format!(".{suffix}"));
    name.into()
}

impl Draft {
    /// The name of the draft for `path` that has this tag.
    pub(crate) fn name(path: &Path, tag: u64) -> PathBuf {
        with_suffix(path, format_args!("{tag:0TAG_DIGITS$x}.partial"))
    }

    pub(crate) fn create(path: &Path, tag: u64) -> io::Result<Self> {
        let name = Self::name(path, tag);
        let file = File::create_new(&name)?;
        // Some file systems have no locks.
        _ = file.try_lock();
        Ok(Self { file, name, is_kept: false })
    }

    pub(crate) fn file(&self) -> &File {
        &self.file
    }

    /// Waits until the content and the name are on the disk.
    pub(crate) fn sync(&self) -> io::Result<()> {
        self.file.sync_all().map(|()| sync_folder(&self.name))
    }

    /// Leaves it on the disk even if it is never published.
    pub(crate) fn keep(&mut self) {
        self.is_kept = true;
    }

    pub(crate) fn publish(&self, path: &Path) -> io::Result<()> {
        fs::rename(&self.name, path).map(|()| sync_folder(path))
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if !self.is_kept {
            // After a rename there is nothing left to remove.
            _ = fs::remove_file(&self.name);
        }
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Not every system can open a folder.
fn sync_folder(path: &Path) {
    _ = File::open(folder_of(path)).and_then(|folder| folder.sync_all());
}

/// Removes the drafts that killed processes have left for `path`, and for `path.RANK`.
pub(crate) fn remove_abandoned(path: &Path) {
    let is_draft = |name: &str| {
        let rest = name.strip_prefix(path.file_name()?.to_str()?)?.strip_prefix('.')?;
        let rest = rest.strip_suffix(".partial")?;
        let (rank, tag) = rest.split_once('.').unwrap_or(("0", rest));
        (tag.len() == TAG_DIGITS && u64::from_str_radix(tag, 16).is_ok()).then_some(())?;
        rank.parse::<usize>().ok()
    };
    for entry in fs::read_dir(folder_of(path)).into_iter().flatten().flatten() {
        if entry.file_name().to_str().and_then(is_draft).is_some()
            && File::open(entry.path()).is_ok_and(|file| file.try_lock_shared().is_ok())
        {
            _ = fs::remove_file(entry.path());
        }
    }
}

/// Like [`fs::write`], but never leaves an ordinary file incomplete.
pub(crate) fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let old = path.metadata().ok();
    if old.as_ref().is_some_and(|old| !old.is_file()) {
        return fs::write(path, bytes);
    }
    let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let mut draft = Draft::create(&path, new_tag())?;
    if let Some(old) = old {
        // A rename would get round a file's protection.
        File::options().append(true).open(&path)?;
        _ = draft.file.set_permissions(old.permissions());
    }
    draft.file.write_all(bytes)?;
    draft.sync()?;
    draft.publish(&path)
}
