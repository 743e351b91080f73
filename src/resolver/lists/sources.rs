//! Reads a set of large files a line at a time, and knows whether they have changed since.

use std::{
    fs::{self, File},
    io::{self, Read},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use crate::input::{LinesError, for_each_line, printable_path};

/// What the user should hear of settings that are accepted.
#[derive(Clone, Debug, Default)]
pub struct Remarks {
    pub warnings: Vec<String>,
    /// Of settings that do nothing, though something is meant. `--check` fails on these.
    pub objections: Vec<String>,
}

impl Remarks {
    pub fn log(&self) {
        self.warnings.iter().chain(&self.objections).for_each(|remark| tracing::warn!("{remark}"));
    }
}

/// A kind of file, and how much all files of that kind may hold together.
#[derive(Clone, Copy, Debug)]
pub struct ListKind {
    pub name: &'static str,
    pub max_bytes: u64,
}

/// Why a file of names cannot be read.
#[derive(Debug, thiserror::Error)]
#[error("cannot read the {} {}: {cause}", .kind.name, printable_path(.path))]
pub struct ListError {
    kind: ListKind,
    path: PathBuf,
    pub(super) cause: ListFault,
}

#[derive(Debug, thiserror::Error)]
pub enum ListFault {
    #[error(transparent)]
    Open(#[from] io::Error),
    #[error(transparent)]
    Lines(#[from] LinesError),
    #[error("it is not a regular file")]
    NotRegular,
    #[error("the limit is {} MiB for all {}s; use a shorter list", .0.max_bytes >> 20, .0.name)]
    TooLarge(ListKind),
    #[error("the limit is {0} {1}; use a shorter list")]
    TooMany(usize, &'static str),
}

/// Changes whenever a file is written or replaced. `None` while there is no such file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FileStamp(Option<(u64, u64, i64, i64)>);

/// Files, and how they were before they were read.
#[derive(Clone, Debug, Default)]
pub struct Sources {
    pub paths: Vec<PathBuf>,
    pub stamps: Vec<FileStamp>,
}

impl Sources {
    pub fn now(paths: &[PathBuf]) -> Self {
        let stamp = |path| {
            let file = fs::metadata(path).ok()?;
            Some((file.ino(), file.len(), file.ctime(), file.ctime_nsec()))
        };
        Self { paths: paths.into(), stamps: paths.iter().map(stamp).map(FileStamp).collect() }
    }

    pub fn total_bytes(&self) -> u64 {
        self.stamps.iter().filter_map(|stamp| Some(stamp.0?.1)).fold(0, u64::saturating_add)
    }
}

/// Opens the files of one kind, within their common limit.
pub struct ListReader {
    kind: ListKind,
    room: u64,
}

impl ListReader {
    pub fn new(kind: ListKind) -> Self {
        Self { kind, room: kind.max_bytes }
    }

    /// Calls `visit` with each line and its number.
    pub fn read(
        &mut self,
        path: &Path,
        visit: impl FnMut(usize, &str) -> Result<(), ListFault>,
    ) -> Result<(), ListError> {
        let kind = self.kind;
        let read = || {
            let metadata = fs::metadata(path)?;
            // Opening a pipe would hang.
            metadata.is_file().then_some(()).ok_or(ListFault::NotRegular)?;
            self.room = self.room.checked_sub(metadata.len()).ok_or(ListFault::TooLarge(kind))?;
            for_each_line(File::open(path)?.take(kind.max_bytes), visit)
        };
        read().map_err(|cause| ListError { kind, path: path.into(), cause })
    }
}
