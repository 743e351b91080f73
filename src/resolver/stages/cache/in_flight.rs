//! The lookups under way. Identical questions share one, which also denies a forger the birthday
//! attack (RFC 5452 section 5).

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
    time::{Duration, Instant},
};

use tokio::{sync::watch, task::AbortHandle};

use super::store::CacheEntry;
use crate::upstream::{Failure, QuestionWithFlags};

/// When the table is full, a lookup that has had this long makes way for a new one. So slow
/// names cannot hold every place, and quick ones are served again as soon as a flood ends. Half of
/// the places are exempt, or else nothing would ever finish at a slow upstream.
const JOSTLE_AGE: Duration = Duration::from_millis(250);
/// A task that has made way holds its memory until its thread gets to it, which a busy one may not.
const MAX_ABORTED: usize = 64;

pub type LookupResult = Result<Arc<CacheEntry>, Failure>;

/// Tells lookups apart, in the order of their start.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LookupId(u64);

/// Who wants a lookup.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LookupOrigin {
    Client,
    /// A lookup that is under way, as DNS64's for AAAA. It gets room beyond the limit, or else a full
    /// table would hold only lookups that cannot finish.
    Subquery,
}

/// The result that a lookup will have.
pub struct PendingResult(watch::Receiver<Option<LookupResult>>);

impl PendingResult {
    pub async fn result(mut self) -> LookupResult {
        let kept = self.0.wait_for(Option::is_some).await.ok().and_then(|result| result.clone());
        kept.unwrap_or(Err(Failure::Overloaded))
    }
}

struct RunningLookup {
    asked: QuestionWithFlags,
    started: Instant,
    task: AbortHandle,
    waiters: watch::Sender<Option<LookupResult>>,
}

/// The lookups under way.
#[derive(Default)]
pub struct InFlight {
    /// The lookups that a new query may join.
    open: HashMap<QuestionWithFlags, LookupId>,
    exempt: BTreeMap<LookupId, RunningLookup>,
    /// Oldest first.
    others: BTreeMap<LookupId, RunningLookup>,
    /// Past their deadline, and only listening. They are the first to make way.
    overdue: BTreeMap<LookupId, AbortHandle>,
    aborted: Vec<AbortHandle>,
    started: u64,
}

impl InFlight {
    /// Joins the lookup for `asked`, or has `start` begin one. `None` if there is no room.
    pub fn join(
        &mut self,
        asked: QuestionWithFlags,
        origin: LookupOrigin,
        limit: usize,
        now: Instant,
        start: impl FnOnce(LookupId, QuestionWithFlags) -> AbortHandle,
    ) -> Option<PendingResult> {
        let open = self.open.get(&asked);
        if let Some(lookup) = open.and_then(|id| self.exempt.get(id).or(self.others.get(id))) {
            return Some(PendingResult(lookup.waiters.subscribe()));
        }
        if self.len() >= if origin == LookupOrigin::Client { limit } else { 2 * limit } {
            self.make_way(now)?;
        }
        self.started += 1;
        let id = LookupId(self.started);
        let (waiters, pending) = watch::channel(None);
        self.open.insert(asked.clone(), id);
        let class = if self.exempt.len() < limit / 2 { &mut self.exempt } else { &mut self.others };
        class.insert(
            id,
            RunningLookup { task: start(id, asked.clone()), asked, started: now, waiters },
        );
        Some(PendingResult(pending))
    }

    fn make_way(&mut self, now: Instant) -> Option<()> {
        if self.aborted.len() == MAX_ABORTED {
            self.aborted.retain(|task| !task.is_finished());
        }
        if self.aborted.len() == MAX_ABORTED {
            return None;
        }
        let task = match self.overdue.pop_first() {
            Some((_, task)) => task,
            None => {
                let (&id, _) = self
                    .others
                    .first_key_value()
                    .filter(|(_, oldest)| oldest.started + JOSTLE_AGE <= now)?;
                self.remove(id)?.task
            }
        };
        self.aborted.push_mut(task).abort();
        Some(())
    }

    fn remove(&mut self, id: LookupId) -> Option<RunningLookup> {
        let lookup = self.exempt.remove(&id).or_else(|| self.others.remove(&id))?;
        if self.open.get(&lookup.asked) == Some(&id) {
            self.open.remove(&lookup.asked);
        }
        Some(lookup)
    }

    pub fn finish(&mut self, id: LookupId, result: LookupResult) {
        match self.remove(id) {
            Some(lookup) => drop(lookup.waiters.send_replace(Some(result))),
            None => drop(self.overdue.remove(&id)),
        }
    }

    /// Fails those who wait. The lookup listens on, and a new query starts another.
    pub fn on_deadline(&mut self, id: LookupId, failure: Failure) {
        if let Some(lookup) = self.remove(id) {
            lookup.waiters.send_replace(Some(Err(failure)));
            self.overdue.insert(id, lookup.task);
        }
    }

    /// Lets no new query join the lookups that are under way, whose answers may be outdated.
    pub fn close_all(&mut self) {
        self.open.clear();
    }

    pub fn len(&self) -> usize {
        self.exempt.len() + self.others.len() + self.overdue.len()
    }

    pub fn has(&self, asked: &QuestionWithFlags) -> bool {
        self.open.contains_key(asked)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::testing::question;

    #[tokio::test]
    async fn a_full_table_merges_sheds_and_in_time_drops_its_oldest() {
        let (mut table, start, mut started) = (InFlight::default(), Instant::now(), Vec::new());
        let mut join = |name: &str, after| {
            let asked = QuestionWithFlags {
                question: question(name),
                dnssec_ok: false,
                checking_disabled: false,
            };
            table.join(asked, LookupOrigin::Client, 1, start + after, |id, _| {
                started.push(id);
                tokio::spawn(std::future::pending::<()>()).abort_handle()
            })
        };
        let first = join("a.test/A", Duration::ZERO).unwrap();
        assert!(join("a.test/A", Duration::ZERO).is_some());
        assert!(join("b.test/A", JOSTLE_AGE / 2).is_none());
        let second = join("b.test/A", JOSTLE_AGE).unwrap();
        assert_eq!(started.len(), 2);
        assert_eq!(first.result().await.unwrap_err(), Failure::Overloaded);
        table.finish(started[1], Err(Failure::Timeout));
        assert_eq!((second.result().await.unwrap_err(), table.len()), (Failure::Timeout, 0));
    }

    #[tokio::test]
    async fn no_more_make_way_until_those_before_are_gone() {
        let (mut table, start) = (InFlight::default(), Instant::now());
        let mut join = |number: u32| {
            let question = question(&format!("h{number}.test/A"));
            let asked = QuestionWithFlags { question, dnssec_ok: false, checking_disabled: false };
            let spawn = |_, _| tokio::spawn(std::future::pending::<()>()).abort_handle();
            table.join(asked, LookupOrigin::Client, 1, start + JOSTLE_AGE * number, spawn).is_some()
        };
        assert_eq!((0..1000).filter(|&number| join(number)).count(), 1 + MAX_ABORTED);
        tokio::task::yield_now().await;
        assert!(join(1000));
    }
}
