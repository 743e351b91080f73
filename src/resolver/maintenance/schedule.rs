//! When to look at routes and files: each second while there is work, and on news while at rest.

use std::{
    path::Path,
    time::{Duration, Instant},
};

use tokio::time::sleep_until;

use crate::{net::sys::Changes, resolver::activity::Activity};

pub const WATCH_INTERVAL: Duration = Duration::from_secs(1);
/// For what the kernel does not announce, such as a file on another machine.
const REST_INTERVAL: Duration = Duration::from_secs(10);
/// Lets a writer finish, and makes one look of a burst of news.
const SETTLING_TIME: Duration = Duration::from_millis(200);

/// The time of the next look.
pub struct Schedule {
    /// `None` if the kernel will not tell.
    changes: Option<Changes>,
    due: Instant,
    is_resting: bool,
    are_files_watched: bool,
}

impl Schedule {
    pub fn new() -> Self {
        Self {
            changes: Changes::new().ok(),
            due: Instant::now() + WATCH_INTERVAL,
            is_resting: false,
            are_files_watched: false,
        }
    }

    /// Returns when it is time for a look. Safe to cancel.
    pub async fn next_look(&mut self, activity: &Activity) {
        if let Some(changes) = self.changes.as_ref().filter(|_| self.is_resting) {
            tokio::select! {
                () = changes.sleep(self.due.saturating_duration_since(Instant::now())) => return,
                () = activity.query() => return,
                () = changes.next() => {}
            }
            // A folder in which files come and go must not cost more than polling would.
            let earliest = self.due - REST_INTERVAL + WATCH_INTERVAL;
            (self.is_resting, self.due) = (false, earliest.max(Instant::now() + SETTLING_TIME));
        }
        sleep_until(self.due.into()).await;
    }

    /// Before a look, so that no change falls between the two.
    pub fn watch<'a>(&mut self, files: impl IntoIterator<Item = &'a Path>) {
        self.are_files_watched = self.changes.as_ref().is_some_and(|changes| changes.watch(files));
    }

    /// After a look. `has_work` says whether something is to be tried again.
    pub fn on_look(&mut self, activity: &Activity, has_work: bool) {
        self.is_resting = !activity.take() && !has_work && self.are_files_watched;
        self.due = Instant::now() + if self.is_resting { REST_INTERVAL } else { WATCH_INTERVAL };
    }

    /// After something that may have left work, or named other files.
    pub fn look_soon(&mut self) {
        (self.is_resting, self.due) = (false, self.due.min(Instant::now() + WATCH_INTERVAL));
    }
}
