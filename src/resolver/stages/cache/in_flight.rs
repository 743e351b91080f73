//! The lookups under way. Identical questions share one, which also denies a forger the birthday
//! attack (RFC 5452 section 5).

use std::{
    collections::{BTreeMap, HashMap},
    net::IpAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use tokio::task::AbortHandle;

use super::{
    key::{HashedQuestion, Prehashed, QuestionHash},
    shares::{Burden, Groups, Shares},
    store::CacheEntry,
};
use crate::{
    lookup::{Failure, QuestionWithFlags},
    wire::Name,
};

/// When the table is full, a lookup that has had this long makes way for a like one. So slow
/// names cannot hold every place, and quick ones are served again as soon as a flood ends. Half of
/// the places are exempt, or else nothing would ever finish at a slow upstream.
const JOSTLE_AGE: Duration = Duration::from_millis(250);
/// A task that has made way holds its memory until its thread gets to it, which a busy one may not.
const MAX_ABORTED: usize = 64;
/// Lookups that are looked at, of each class, when one must make way. A flood that fills the
/// table is all but sure to be among them.
const SAMPLE: usize = 8;
/// Queries that may wait, for each lookup that may be under way. Any lookup may have so many.
const WAITERS_PER_LOOKUP: usize = 4;

pub type LookupResult = Result<Arc<CacheEntry>, Failure>;

/// Tells lookups apart, in the order of their start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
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
    /// `None` if the resolver itself asks.
    pub client: Option<IpAddr>,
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
    client: Option<IpAddr>,
    started: Instant,
    task: AbortHandle,
    waiters: Waiters,
}

impl RunningLookup {
    fn groups(&self, shares: &Shares) -> Groups {
        shares.groups(self.client, &self.asked.question.name)
    }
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
    /// Counted only from when the table is full until it is half empty, and so mostly not at all.
    shares: Option<Shares>,
    /// Where the next sample begins.
    sampled: LookupId,
    started: u64,
    waiting: usize,
}

impl InFlight {
    /// Joins the lookup for `asked`, or has `start` begin one. Returns those for whom there is no
    /// room: `waiter` itself, or those of a lookup that has made way.
    pub fn join(
        &mut self,
        WaitingQuestion { question: HashedQuestion { asked, hash }, client, waiter }: WaitingQuestion,
        origin: LookupOrigin,
        limit: usize,
        now: Instant,
        start: impl FnOnce(LookupId, QuestionWithFlags) -> AbortHandle,
    ) -> Waiters {
        let alone = |waiter| Waiters { first: waiter, others: Vec::new() };
        let open =
            self.open.get(&hash).and_then(|id| self.exempt.get_mut(id).or(self.others.get_mut(id)));
        if let Some(lookup) = open.filter(|lookup| lookup.asked == asked) {
            // A crowd that waits for one dead name does not keep others out.
            let is_crowd = lookup.waiters.len() >= WAITERS_PER_LOOKUP
                && self.waiting >= WAITERS_PER_LOOKUP * limit;
            if origin == LookupOrigin::Client && is_crowd {
                return alone(waiter);
            }
            self.waiting += usize::from(waiter.is_some());
            lookup.waiters.others.extend(waiter);
            return Waiters::default();
        }
        let is_full = self.len() >= if origin == LookupOrigin::Client { limit } else { 2 * limit };
        let name = &asked.question.name;
        let room =
            if is_full { self.make_way(client, name, now) } else { Some(Waiters::default()) };
        let Some(displaced) = room else { return alone(waiter) };
        if self.len() < limit / 2 {
            self.shares = None;
        }
        if let Some(shares) = &mut self.shares {
            shares.add(shares.groups(client, name));
        }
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
                client,
                started: now,
                waiters: alone(waiter),
            },
        );
        displaced
    }

    fn make_way(&mut self, client: Option<IpAddr>, name: &Name, now: Instant) -> Option<Waiters> {
        if self.aborted.len() >= MAX_ABORTED {
            self.aborted.retain(|task| !task.is_finished());
        }
        let may_jostle = self.aborted.len() < MAX_ABORTED;
        let (task, waiters) = match may_jostle.then(|| self.overdue.pop_first()).flatten() {
            Some((_, task)) => (task, Waiters::default()),
            None => match self.displaceable(client, name, now)? {
                // A flood that jostles itself must leave the others their way in.
                (_, Burden::Heavier) if self.aborted.len() >= 2 * MAX_ABORTED => return None,
                (_, Burden::Alike) if !may_jostle => return None,
                (id, _) => self.remove(id).map(|lookup| (lookup.task, lookup.waiters))?,
            },
        };
        self.aborted.push_mut(task).abort();
        Some(waiters)
    }

    /// A lookup whose client or domain has more than its share, or else a like one that is old.
    fn displaceable(
        &mut self,
        client: Option<IpAddr>,
        name: &Name,
        now: Instant,
    ) -> Option<(LookupId, Burden)> {
        let classes = [&self.exempt, &self.others];
        let shares = &*self.shares.get_or_insert_with(|| {
            let mut shares = Shares::default();
            classes
                .iter()
                .flat_map(|class| class.values())
                .for_each(|lookup| shares.add(lookup.groups(&shares)));
            shares
        });
        let (new, from) = (shares.groups(client, name), self.sampled);
        let samples =
            classes.map(|class| class.range(from..).chain(class.range(..from)).take(SAMPLE));
        let sample = samples.into_iter().flatten().map(|(&id, lookup)| (id, lookup.groups(shares)));
        self.sampled = self.others.range(from..).nth(SAMPLE).map_or(LookupId(0), |(&id, _)| id);
        let (id, heaviest) = sample.max_by_key(|&(_, groups)| shares.load(groups))?;
        if shares.compare(heaviest, new) == Burden::Heavier {
            return Some((id, Burden::Heavier));
        }
        let old = self
            .others
            .iter()
            .take(SAMPLE)
            .filter(|(_, lookup)| lookup.started + JOSTLE_AGE <= now);
        old.map(|(&id, lookup)| (id, shares.compare(lookup.groups(shares), new)))
            .find(|&(_, burden)| burden != Burden::Lighter)
    }

    fn remove(&mut self, id: LookupId) -> Option<RunningLookup> {
        let lookup = self.exempt.remove(&id).or_else(|| self.others.remove(&id))?;
        // After a flush, a later lookup may have taken its place.
        if self.open.get(&lookup.hash) == Some(&id) {
            self.open.remove(&lookup.hash);
        }
        self.waiting -= lookup.waiters.len();
        if let Some(shares) = &mut self.shares {
            shares.remove(lookup.groups(shares));
        }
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
        join_as(table, 1, name, 1, now)
    }

    fn join_as(
        table: &mut InFlight,
        client: u8,
        name: &str,
        limit: usize,
        now: Instant,
    ) -> (usize, bool) {
        let question = question(&format!("{name}.test/A"));
        let (asked, mut has_begun) =
            (QuestionWithFlags { question, dnssec_ok: false, checking_disabled: false }, false);
        let turned_away = table.join(
            WaitingQuestion {
                question: CacheKey::for_question(&asked).with(asked),
                client: Some([192, 0, 2, client].into()),
                waiter: Some(Box::new(drop)),
            },
            LookupOrigin::Client,
            limit,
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
    async fn a_flood_by_one_client_or_in_one_domain_keeps_no_other_out_and_displaces_none() {
        type Flood = fn(u32) -> (u8, String);
        let floods: [Flood; 4] = [
            |number| (1, format!("h{number}.dead")),
            |number| (1, format!("www.h{number}.dead.co")),
            |number| (number as u8, format!("h{number}.dead")),
            |number| (2, format!("www.h{number}")),
        ];
        for flood in floods {
            let (table, start) = (&mut InFlight::default(), Instant::now());
            for number in 0..2000 {
                let (now, (client, name)) =
                    (start + Duration::from_millis(number.into()), flood(number));
                join_as(table, client, &name, 200, now);
                if number % 100 == 0 {
                    assert!(join_as(table, 1, &format!("good.z{number}"), 200, now).1, "{name}");
                    tokio::task::yield_now().await;
                }
            }
            let all = table.exempt.values().chain(table.others.values());
            let good =
                all.filter(|lookup| lookup.asked.question.name.labels().next() == Some(b"good"));
            assert_eq!(good.count(), 20, "{:?}", flood(0));
        }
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
