//! Reads the hosts files again when they change.

use std::{future::pending, sync::Arc};

use tokio::task::JoinHandle;

use super::hosts::{FileStamp, Hosts};

/// Notices that a hosts file has changed.
#[derive(Default)]
pub struct HostsWatch {
    reading: Option<JoinHandle<Option<Hosts>>>,
    /// The files as they were at the last try, so that one which fails is not repeated.
    tried: Vec<FileStamp>,
}

impl HostsWatch {
    pub fn look_for_change(&mut self, present: &Hosts) {
        let stamps: Vec<_> = present.paths.iter().map(|path| FileStamp::of(path)).collect();
        if self.reading.is_some() || stamps == present.stamps || stamps == self.tried {
            return;
        }
        self.tried = stamps;
        let paths = present.paths.clone();
        self.reading = Some(tokio::task::spawn_blocking(move || {
            let mut warnings = Vec::new();
            let hosts = Hosts::read(&paths, &mut warnings);
            warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
            hosts
                .inspect_err(|error| tracing::warn!("{error}; the names read before stay in force"))
                .ok()
        }));
    }

    /// Waits until changed files have been read. Safe to cancel.
    pub async fn reread(&mut self) -> Arc<Hosts> {
        if let Some(reading) = &mut self.reading {
            let read = reading.await;
            self.reading = None;
            if let Ok(Some(hosts)) = read {
                tracing::info!("hosts files read again: {} names", hosts.len());
                return Arc::new(hosts);
            }
        }
        pending().await
    }
}
