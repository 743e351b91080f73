//! `root-keys.json`, which has what was learnt of the root's keys. It is a file of its own, so
//! that `state.json` stays as earlier releases wrote it.

use std::{io, path::PathBuf, time::Duration};

use serde::{Deserialize, Serialize};
use tokio::time::timeout;

use super::{StateDirectory, state_directory::set_aside};
use crate::{
    dnssec::RootKeys,
    input::{
        FileLimit,
        saved::{self, StateError},
    },
};

const FILE_NAME: &str = "root-keys.json";
const VERSION: u64 = 1;
const WRITE_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Serialize, Deserialize)]
struct Content {
    version: u64,
    #[serde(flatten)]
    keys: RootKeys,
}

/// The file, and what it is known to hold.
pub struct RootKeyFile {
    /// `None` if nothing may be saved.
    directory: Option<PathBuf>,
    pub saved: RootKeys,
}

impl RootKeyFile {
    pub fn open(state: &StateDirectory) -> Self {
        let mut file = Self { directory: state.for_writing().cloned(), saved: RootKeys::default() };
        let Some(directory) = state.for_reading() else { return file };
        let read = saved::read_text(directory, FILE_NAME, FileLimit::SETTINGS)
            .and_then(|text| saved::parse_versioned::<Content>(&text, VERSION));
        match read {
            Ok(content) => file.saved = content.keys,
            Err(StateError::Missing) => {}
            Err(error) => {
                tracing::warn!(
                    "{FILE_NAME} is not used, and only the configured anchors are trusted: {error}"
                );
                let is_moved = |directory: &PathBuf| {
                    matches!(error, StateError::Damaged(_))
                        && set_aside(directory, FILE_NAME).is_ok()
                };
                file.directory = file.directory.filter(is_moved);
            }
        }
        file
    }

    /// If the write fails, the next call tries again.
    pub async fn save(&mut self, keys: RootKeys) -> io::Result<()> {
        let Some(directory) = self.directory.clone().filter(|_| keys != self.saved) else {
            return Ok(());
        };
        let content = Content { version: VERSION, keys: keys.clone() };
        let write =
            tokio::task::spawn_blocking(move || saved::replace(&directory, FILE_NAME, &content));
        timeout(WRITE_TIMEOUT, write)
            .await
            .map_err(|_| io::Error::other("the disk hangs"))???;
        self.saved = keys;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_1_opens_whole() {
        let text = include_str!("../../../tests/formats/root-keys-1.json");
        let content: Content = saved::parse_versioned(text, VERSION).unwrap();
        assert_eq!(
            serde_json::to_value(content).unwrap(),
            text.parse::<serde_json::Value>().unwrap()
        );
    }
}
