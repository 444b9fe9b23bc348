//! Output files: checked before the work, and replaced in one step after it.

use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};

use crate::Result;

/// The longest chain of symbolic links that is followed.
const MAX_LINKS: usize = 40;

/// A flag, and the file that it names if it is given.
pub type Named<'a> = (&'static str, Option<&'a Path>);

/// Refuses outputs that cannot be written, or that would replace each other or an input.
pub fn check(outputs: &[Named<'_>], inputs: &[Named<'_>]) -> Result<()> {
    for (k, &(flag, path)) in outputs.iter().enumerate() {
        let Some(path) = path else { continue };
        check_writable(path)?;
        let is_same = |other: &Path| !is_device(path) && resolve(other) == resolve(path);
        if let Some((other, _)) =
            outputs[..k].iter().chain(inputs).find(|other| other.1.is_some_and(is_same))
        {
            let name = path.display();
            return Err(
                format!("{other} and {flag} both name {name}; give each its own file").into()
            );
        }
        if flag != "--checkpoint" && is_checkpoint(path) {
            let name = path.display();
            return Err(
                format!("{name} is a checkpoint; delete it, or give {flag} another file").into()
            );
        }
    }
    Ok(())
}

/// Refuses a path at which [`write()`] would fail, as far as that can be known beforehand.
pub fn check_writable(path: &Path) -> Result<()> {
    let (name, target) = (path.display(), resolve(path));
    let ends_as_folder = path.to_string_lossy().ends_with(std::path::is_separator);
    if path.is_dir() || ends_as_folder || path.file_name().is_none() {
        return Err(format!("\"{name}\" is a folder; give a file name").into());
    }
    // To open a pipe would end its reader's wait.
    if is_device(path) {
        return Ok(());
    }
    if !folder_of(&target).is_dir() {
        let folder = folder_of(&target).display();
        return Err(format!("there is no folder {folder}; create it, or write elsewhere").into());
    }
    let opened = match File::options().append(true).open(&target) {
        Err(error) if error.kind() != ErrorKind::NotFound => Err(error),
        _ => draft_for(path),
    };
    opened.map(drop).map_err(|error| unwritable(path, &error))
}

/// Has `fill` write a draft, which then takes the place of `path`. So `path` is never incomplete.
/// A device or a pipe is written directly.
pub fn write(path: &Path, fill: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
    let replace = || -> Result<()> {
        if is_device(path) {
            return fill(path);
        }
        let target = resolve(path);
        let draft = draft_for(path)?;
        fill(&draft.0)?;
        File::options().write(true).open(&draft.0)?.sync_all()?;
        if let Ok(old) = target.metadata() {
            // Some file systems keep no permissions.
            _ = fs::set_permissions(&draft.0, old.permissions());
        }
        fs::rename(&draft.0, &target)?;
        // Some systems cannot sync a folder.
        _ = File::open(folder_of(&target)).and_then(|folder| folder.sync_all());
        Ok(())
    };
    replace().map_err(|error| unwritable(path, &error))
}

/// Like [`write()`], but if that fails the content goes to the system's temporary folder, and the
/// error says where.
pub fn write_or_rescue(path: &Path, fill: impl Fn(&Path) -> Result<()>) -> Result<()> {
    write(path, &fill).map_err(|error| {
        let rescue = || -> Result<PathBuf> {
            let mut spare = Draft::create(&std::env::temp_dir(), "limm-rescued-", path)?;
            fill(&spare.0)?;
            Ok(std::mem::take(&mut spare.0))
        };
        match rescue() {
            Ok(spare) => format!("{error}; the result is in {}", spare.display()).into(),
            Err(_) => error,
        }
    })
}

/// Whether a name ends in this extension, in either case.
pub fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|own| own.eq_ignore_ascii_case(extension))
}

/// Whether something is there that is neither a file nor a folder.
pub fn is_device(path: &Path) -> bool {
    path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir())
}

/// The absolute path of the file that `path` leads to, though that need not exist yet.
pub fn resolve(path: &Path) -> PathBuf {
    let follow = |link: &PathBuf| Some(folder_of(link).join(link.read_link().ok()?));
    let chain = std::iter::successors(Some(path.to_owned()), follow);
    let end = chain.take(MAX_LINKS).last().unwrap_or_default();
    match (folder_of(&end).canonicalize(), end.file_name()) {
        (Ok(folder), Some(name)) => folder.join(name),
        _ => end,
    }
}

fn is_checkpoint(path: &Path) -> bool {
    let mut magic = [0; 8];
    path.is_file()
        && File::open(path).and_then(|mut file| file.read_exact(&mut magic)).is_ok()
        && &magic == b"LIMMCKPT"
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn draft_for(path: &Path) -> io::Result<Draft> {
    Draft::create(folder_of(&resolve(path)), ".limm-draft-", path)
}

/// A new file, which is removed unless it has been moved.
struct Draft(PathBuf);

impl Draft {
    /// It has the extension of `model`, by which the encoder of pictures goes.
    fn create(folder: &Path, prefix: &str, model: &Path) -> io::Result<Self> {
        let name = format!("{prefix}{:016x}", RandomState::new().hash_one(model));
        let path = folder.join(name).with_extension(model.extension().unwrap_or_default());
        File::create_new(&path).map(|_| Self(path))
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        _ = fs::remove_file(&self.0);
    }
}

fn unwritable(
    path: &Path,
    cause: &dyn std::fmt::Display,
) -> Box<dyn std::error::Error + Send + Sync> {
    format!("cannot write {} ({cause}); choose another path", path.display()).into()
}
