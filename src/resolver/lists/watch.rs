//! Reads the lists again when their files change.

use std::{future::pending, sync::Arc};

use tokio::task::JoinHandle;

use super::{
    BlockLists, Hosts, Leases,
    sources::{FileStamp, ListError, Remarks, Sources},
};

/// All that has been read from files of names.
#[derive(Clone, Debug, Default)]
pub struct Lists {
    pub hosts: Arc<Hosts>,
    pub leases: Arc<Leases>,
    pub block: Arc<BlockLists>,
}

impl Lists {
    pub fn sources(&self) -> [&Sources; 3] {
        [&self.hosts.sources, &self.leases.sources, &self.block.sources]
    }
}

/// A file that cannot be read, or has become something else, leaves the `old` names in force.
/// What is `known` to be wrong with one file must not hold up the others.
fn replace<T>(
    old: &mut Arc<T>,
    known: &[String],
    read: impl FnOnce(&T, &mut Remarks) -> Result<T, ListError>,
) -> bool {
    let mut remarks = Remarks::default();
    let read = read(old, &mut remarks).map_err(|error| error.to_string());
    remarks.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    remarks.objections.retain(|objection| !known.contains(objection));
    let read = read.and_then(|new| remarks.objections.pop().map_or(Ok(new), Err));
    read.map(|new| *old = Arc::new(new))
        .inspect_err(|error| tracing::warn!("{error}; the names read before stay in force, from all files of this kind, until that is mended"))
        .is_ok()
}

/// Notices that a file has changed.
#[derive(Default)]
pub struct ListsWatch {
    reading: Option<JoinHandle<Lists>>,
    /// The files as they were at the last try, so that one which fails is not repeated.
    tried: [Vec<FileStamp>; 3],
}

impl ListsWatch {
    pub fn look_for_change(&mut self, present: &Lists, remarks: &Remarks) {
        if self.reading.is_some() {
            return;
        }
        let mut tried = self.tried.iter_mut();
        let changes @ [hosts, leases, block] = present.sources().map(|sources| {
            let stamps = Sources::now(&sources.paths).stamps;
            let before = tried.next().map(|tried| std::mem::replace(tried, stamps.clone()));
            stamps != sources.stamps && Some(stamps) != before
        });
        if !changes.contains(&true) {
            return;
        }
        let (mut lists, known) = (present.clone(), remarks.objections.clone());
        self.reading = Some(tokio::task::spawn_blocking(move || {
            if hosts && replace(&mut lists.hosts, &known, Hosts::read_again) {
                tracing::info!("hosts files read again: {} names", lists.hosts.len());
            }
            if leases {
                replace(&mut lists.leases, &known, Leases::read_again);
            }
            if block && replace(&mut lists.block, &known, BlockLists::read_again) {
                lists.block.summaries.iter().for_each(|summary| tracing::info!("{summary}"));
            }
            lists
        }));
    }

    /// Waits until changed files have been read. Safe to cancel.
    pub async fn reread(&mut self) -> Lists {
        if let Some(reading) = &mut self.reading {
            let read = reading.await;
            self.reading = None;
            if let Ok(lists) = read {
                return lists;
            }
        }
        pending().await
    }
}
