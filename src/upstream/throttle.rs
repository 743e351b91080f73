//! Holds exchanges back while too many like them are unanswered.

use std::{
    collections::BTreeMap,
    hash::{BuildHasher, Hash, RandomState},
    sync::Arc,
    time::Instant,
};

use parking_lot::Mutex;
use tokio::{sync::Notify, time::timeout_at};

use super::{
    UpstreamReply,
    policy::unanswered::{Admission, QuestionHashes, Unanswered},
};
use crate::{
    lookup::Failure,
    net::sys,
    path::rate::Rate,
    wire::{Name, Question},
};

const MAX_GROUPS: usize = 4096;

struct Group {
    unanswered: Unanswered,
    /// `None` until somebody waits.
    replied: Option<Arc<Notify>>,
}

/// The unanswered exchanges of each group, such as those with one server about one zone.
pub struct Throttle {
    rate: Rate,
    hasher: RandomState,
    groups: Mutex<BTreeMap<GroupId, Group>>,
}

/// Stands for a group within one [`Throttle`].
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct GroupId(u64);

impl Throttle {
    pub fn new(rate: Rate) -> Self {
        Self { rate, hasher: RandomState::new(), groups: Mutex::default() }
    }

    pub fn group(&self, key: impl Hash) -> GroupId {
        GroupId(self.hasher.hash_one(key))
    }

    /// Returns once an exchange may begin, and fails if the server is unresponsive.
    pub async fn admit(
        &self,
        id: GroupId,
        question: &Question,
        mut now: Instant,
    ) -> Result<(), Failure> {
        let hashes = || QuestionHashes {
            kind: self.hasher.hash_one((question.kind, question.name.suffixes().nth(1))),
            name: self.hasher.hash_one(&question.name),
        };
        let mut has_waited = false;
        loop {
            let (until, reply) = {
                let mut groups = self.groups.lock();
                if groups.len() >= MAX_GROUPS {
                    make_room(&mut groups, self.rate, now);
                }
                let new = || Group { unanswered: Unanswered::new(now), replied: None };
                let group = groups.entry(id).or_insert_with(new);
                match group.unanswered.admit(self.rate, hashes, now) {
                    Admission::Now => return Ok(()),
                    Admission::AfterReply(until) if !has_waited => {
                        (until, Arc::clone(group.replied.get_or_insert_default()).notified_owned())
                    }
                    _ => return Err(Failure::Timeout),
                }
            };
            // Boxed, so that the usual exchange need not carry room for a timer.
            if Box::pin(timeout_at(until.into(), reply)).await.is_ok() {
                return Ok(());
            }
            (now, has_waited) = (sys::now(), true);
        }
    }

    /// Anything but silence lets all of the group go.
    pub fn on_result(&self, id: GroupId, result: &Result<UpstreamReply, Failure>) {
        if !matches!(result, Err(Failure::Timeout | Failure::Overloaded)) {
            let replied = self.groups.lock().remove(&id).and_then(|group| group.replied);
            replied.inspect(|replied| replied.notify_waiters());
        }
    }
}

/// Zone cuts cannot be seen through a resolver. The names of a flood share their parent, or else
/// their last two or three labels. A reverse zone has more, which stand for a /16 or a /32.
pub fn likely_zones(name: &Name) -> impl Iterator<Item = &[u8]> {
    let kept: &[usize] = match name.suffixes().nth(name.label_count().saturating_sub(2)) {
        Some(b"\x07in-addr\x04arpa\0") => &[4],
        Some(b"\x03ip6\x04arpa\0") => &[10],
        _ if name.label_count() > 3 => &[3, 2],
        _ => &[2],
    };
    kept.iter()
        .filter_map(|kept| name.suffixes().nth(name.label_count().saturating_sub(*kept).max(1)))
}

fn make_room(groups: &mut BTreeMap<GroupId, Group>, rate: Rate, now: Instant) {
    groups.retain(|_, group| !group.unanswered.is_over(rate, now));
    if groups.len() > MAX_GROUPS / 2 {
        // Those that have met the limit are the ones that matter.
        let mut kept = 0..MAX_GROUPS / 2;
        groups.retain(|_, group| group.replied.is_some() && kept.next().is_some());
    }
}
