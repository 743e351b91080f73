//! The format of `state.json`, and writing it atomically.

use std::{
    fs::{self, File},
    io::{self, Write},
    path::Path,
};

use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::StatusSnapshot;
use crate::{
    input::{FileError, FileLimit, printable, read_file},
    path::Transport,
    upstream::SavedPath,
};

pub const FILE_NAME: &str = "state.json";
const VERSION: u64 = 1;

#[derive(Debug, Serialize, Deserialize)]
pub struct SavedState {
    version: u64,
    /// Present upstreams first, then former ones.
    pub paths: Vec<SavedPath>,
    /// For the status command, while no resolver runs.
    pub status: StatusSnapshot,
}

#[derive(Debug, thiserror::Error)]
pub enum StateError {
    #[error("there is none yet")]
    Missing,
    #[error(transparent)]
    Unreadable(FileError),
    #[error("it is damaged ({0})")]
    Damaged(String),
    #[error("it has format version {0}, and is from a later dnsfit")]
    TooNew(u64),
}

pub fn read(directory: &Path) -> Result<SavedState, StateError> {
    parse(&read_text(directory, FILE_NAME)?)
}

pub fn read_text(directory: &Path, name: &str) -> Result<String, StateError> {
    let path = directory.join(name);
    match fs::metadata(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Err(StateError::Missing),
        // Opening a pipe would hang.
        Ok(metadata) if !metadata.is_file() => {
            Err(StateError::Damaged("not a regular file".into()))
        }
        Ok(metadata) if !FileLimit::SETTINGS.admits(metadata.len()) => {
            Err(StateError::Damaged("too large".into()))
        }
        _ => read_file(&path, FileLimit::SETTINGS).map_err(StateError::Unreadable),
    }
}

pub fn parse_versioned<T: DeserializeOwned>(text: &str, latest: u64) -> Result<T, StateError> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u64,
    }
    let damaged = |error: serde_json::Error| StateError::Damaged(printable(&error.to_string()));
    match serde_json::from_str::<Versioned>(text).map_err(damaged)?.version {
        later if later > latest => Err(StateError::TooNew(later)),
        _ => serde_json::from_str(text).map_err(damaged),
    }
}

pub fn parse(text: &str) -> Result<SavedState, StateError> {
    let state: SavedState = parse_versioned(text, VERSION)?;
    let is_usable = |path: &SavedPath| {
        let mode = path.known.mode;
        mode.transport != Transport::None
            && mode.edns_size.is_none_or(|size| (512..=4096).contains(&size))
    };
    match state.paths.iter().all(is_usable) {
        true => Ok(state),
        false => Err(StateError::Damaged("a mode is out of range".into())),
    }
}

pub fn write(
    directory: &Path,
    mut status: StatusSnapshot,
    paths: Vec<SavedPath>,
) -> io::Result<()> {
    // They would tell which zones were asked about.
    status.servers.retain(|server| server.zone.is_none());
    let status = StatusSnapshot { running: false, ..status };
    replace(directory, FILE_NAME, &SavedState { version: VERSION, paths, status })
}

/// The old file stays whole until the new one is on disk.
pub fn replace(directory: &Path, name: &str, content: &impl Serialize) -> io::Result<()> {
    let new_file = directory.join(format!("{name}.new"));
    // Whatever a crash left there goes, and a link planted there is not followed.
    let _ = fs::remove_file(&new_file);
    let mut file = File::create_new(&new_file)?;
    let written = (file.write_all(&serde_json::to_vec_pretty(content)?))
        .and_then(|()| file.sync_all())
        .and_then(|()| fs::rename(&new_file, directory.join(name)));
    written.inspect_err(|_| drop(fs::remove_file(&new_file)))?;
    File::open(directory)?.sync_all()
}
