//! The lookups under way. Identical questions share one, which also denies a forger the birthday
//! attack (RFC 5452 section 5).

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
    time::{Duration, Instant},
};

use tokio::task::AbortHandle;

use super::{
    key::{HashedQuestion, Prehashed, QuestionHash},
    store::CacheEntry,
};
use crate::lookup::{Failure, QuestionWithFlags};

/// When the table is full, a lookup that has had this long makes way for a new one. So slow
/// names cannot hold every place, and quick ones are served again as soon as a flood ends. Half of
/// the places are exempt, or else nothing would ever finish at a slow upstream.
const JOSTLE_AGE: Duration = Duration::from_millis(250);
/// A task that has made way holds its memory until its thread gets to it, which a busy one may not.
const MAX_ABORTED: usize = 64;
/// Queries that may wait, for each lookup that may be under way.
const WAITERS_PER_LOOKUP: usize = 4;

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

/// Is called once, with the result of a lookup.
pub type Waiter = Box<dyn FnOnce(LookupResult) + Send>;

/// A question, and who waits for its answer.
pub struct WaitingQuestion {
    pub question: HashedQuestion,
    /// `None` if the answer is only for the cache.
    pub waiter: Option<Waiter>,
}

/// Those who wait for one lookup. They are told only once the table's lock is free.
#[derive(Default)]
#[must_use]
pub struct Waiters {
    first: Option<Waiter>,
    others: Vec<Waiter>,
}

impl Waiters {
    fn len(&self) -> usize {
        usize::from(self.first.is_some()) + self.others.len()
    }

    pub fn tell(self, result: &LookupResult) {
        self.first.into_iter().chain(self.others).for_each(|waiter| waiter(result.clone()));
    }
}

struct RunningLookup {
    asked: QuestionWithFlags,
    hash: QuestionHash,
    started: Instant,
    task: AbortHandle,
    waiters: Waiters,
}

/// The lookups under way.
#[derive(Default)]
pub struct InFlight {
    /// The lookups that a new query may join.
    open: HashMap<QuestionHash, LookupId, Prehashed>,
    exempt: BTreeMap<LookupId, RunningLookup>,
    /// Oldest first.
    others: BTreeMap<LookupId, RunningLookup>,
    /// Past their deadline, and only listening. They are the first to make way.
    overdue: BTreeMap<LookupId, AbortHandle>,
    aborted: Vec<AbortHandle>,
    started: u64,
    waiting: usize,
}

impl InFlight {
    /// Joins the lookup for `asked`, or has `start` begin one. Returns those for whom there is no
    /// room: `waiter` itself, or those of a lookup that has made way.
    pub fn join(
        &mut self,
        WaitingQuestion { question: HashedQuestion { asked, hash }, waiter }: WaitingQuestion,
        origin: LookupOrigin,
        limit: usize,
        now: Instant,
        start: impl FnOnce(LookupId, QuestionWithFlags) -> AbortHandle,
    ) -> Waiters {
        let alone = |waiter| Waiters { first: waiter, others: Vec::new() };
        let open =
            self.open.get(&hash).and_then(|id| self.exempt.get_mut(id).or(self.others.get_mut(id)));
        if let Some(lookup) = open.filter(|lookup| lookup.asked == asked) {
            // A crowd that waits for one dead name does not keep new questions out.
            if origin == LookupOrigin::Client && self.waiting >= WAITERS_PER_LOOKUP * limit {
                return alone(waiter);
            }
            self.waiting += usize::from(waiter.is_some());
            lookup.waiters.others.extend(waiter);
            return Waiters::default();
        }
        let is_full = self.len() >= if origin == LookupOrigin::Client { limit } else { 2 * limit };
        let Some(displaced) = (if is_full { self.make_way(now) } else { Some(Waiters::default()) })
        else {
            return alone(waiter);
        };
        (self.started, self.waiting) =
            (self.started + 1, self.waiting + usize::from(waiter.is_some()));
        let id = LookupId(self.started);
        self.open.insert(hash, id);
        let class = if self.exempt.len() < limit / 2 { &mut self.exempt } else { &mut self.others };
        class.insert(
            id,
            RunningLookup {
                task: start(id, asked.clone()),
                asked,
                hash,
                started: now,
                waiters: alone(waiter),
            },
        );
        displaced
    }

    fn make_way(&mut self, now: Instant) -> Option<Waiters> {
        if self.aborted.len() == MAX_ABORTED {
            self.aborted.retain(|task| !task.is_finished());
        }
        if self.aborted.len() == MAX_ABORTED {
            return None;
        }
        let (task, waiters) = match self.overdue.pop_first() {
            Some((_, task)) => (task, Waiters::default()),
            None => {
                let (&id, _) = self
                    .others
                    .first_key_value()
                    .filter(|(_, oldest)| oldest.started + JOSTLE_AGE <= now)?;
                self.remove(id).map(|lookup| (lookup.task, lookup.waiters))?
            }
        };
        self.aborted.push_mut(task).abort();
        Some(waiters)
    }

    fn remove(&mut self, id: LookupId) -> Option<RunningLookup> {
        let lookup = self.exempt.remove(&id).or_else(|| self.others.remove(&id))?;
        // After a flush, a later lookup may have taken its place.
        if self.open.get(&lookup.hash) == Some(&id) {
            self.open.remove(&lookup.hash);
        }
        self.waiting -= lookup.waiters.len();
        Some(lookup)
    }

    pub fn finish(&mut self, id: LookupId) -> Waiters {
        self.overdue.remove(&id);
        self.remove(id).map(|lookup| lookup.waiters).unwrap_or_default()
    }

    /// The lookup listens on without its waiters, and a new query starts another.
    pub fn on_deadline(&mut self, id: LookupId) -> Waiters {
        let Some(lookup) = self.remove(id) else { return Waiters::default() };
        self.overdue.insert(id, lookup.task);
        lookup.waiters
    }

    /// Lets no new query join the lookups that are under way, whose answers may be outdated.
    pub fn close_all(&mut self) {
        self.open.clear();
    }

    pub fn len(&self) -> usize {
        self.exempt.len() + self.others.len() + self.overdue.len()
    }

    pub fn waiting(&self) -> usize {
        self.waiting
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{resolver::stages::cache::key::CacheKey, wire::testing::question};

    /// With room for one lookup. Returns how many were turned away, and whether a lookup began.
    fn join(table: &mut InFlight, name: &str, now: Instant) -> (usize, bool) {
        let question = question(&format!("{name}.test/A"));
        let (asked, mut has_begun) =
            (QuestionWithFlags { question, dnssec_ok: false, checking_disabled: false }, false);
        let turned_away = table.join(
            WaitingQuestion {
                question: CacheKey::for_question(&asked).with(asked),
                waiter: Some(Box::new(drop)),
            },
            LookupOrigin::Client,
            1,
            now,
            |_, _| {
                has_begun = true;
                tokio::spawn(std::future::pending::<()>()).abort_handle()
            },
        );
        (turned_away.len(), has_begun)
    }

    #[tokio::test]
    async fn a_full_table_merges_sheds_and_in_time_drops_its_oldest() {
        let (table, start) = (&mut InFlight::default(), Instant::now());
        assert_eq!(
            [(); 5].map(|()| join(table, "a", start)),
            [(0, true), (0, false), (0, false), (0, false), (1, false)]
        );
        assert_eq!(join(table, "b", start + JOSTLE_AGE / 2), (1, false));
        assert_eq!(join(table, "b", start + JOSTLE_AGE), (4, true));
        assert_eq!((table.finish(LookupId(2)).len(), table.len(), table.waiting()), (1, 0, 0));
    }

    #[tokio::test]
    async fn no_more_make_way_until_those_before_are_gone() {
        let (table, start) = (&mut InFlight::default(), Instant::now());
        let mut begins =
            |number: u32| join(table, &format!("h{number}"), start + JOSTLE_AGE * number).1;
        assert_eq!((0..1000).filter(|&number| begins(number)).count(), 1 + MAX_ABORTED);
        tokio::task::yield_now().await;
        assert!(begins(1000));
    }
}
