//! Lets those who want the same thing at once share the work for it.

use std::{
    collections::HashMap,
    hash::Hash,
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::lock::Mutex as AsyncMutex;
use parking_lot::Mutex;

/// Older work has sent all its queries, perhaps into an outage that is over, and is not joined.
const MAX_AGE: Duration = Duration::from_secs(3);

type Slot<V> = Arc<AsyncMutex<Option<V>>>;

/// The work under way and its start, by key. If the one who does it is cancelled, the next takes over.
pub struct SingleFlight<K, V>(Mutex<HashMap<K, (Slot<V>, Instant)>>);

impl<K, V> Default for SingleFlight<K, V> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

/// Takes the slot out of the table when nobody wants its work any more.
struct Participant<'a, K: Hash + Eq, V> {
    table: &'a SingleFlight<K, V>,
    key: K,
    slot: Option<Slot<V>>,
}

fn unlist<K: Hash + Eq, V>(table: &mut HashMap<K, (Slot<V>, Instant)>, key: &K, own: &Slot<V>) {
    if table.get(key).is_some_and(|(slot, _)| Arc::ptr_eq(slot, own)) {
        table.remove(key);
    }
}

impl<K: Hash + Eq, V> Drop for Participant<'_, K, V> {
    fn drop(&mut self) {
        let mut table = self.table.0.lock();
        if let Some(own) = self.slot.take().filter(|own| Arc::strong_count(own) == 2) {
            unlist(&mut table, &self.key, &own);
        }
    }
}

impl<K: Hash + Eq + Clone, V: Clone> SingleFlight<K, V> {
    fn slot(&self, key: K, now: Instant) -> Slot<V> {
        let mut table = self.0.lock();
        let (slot, started) = table.entry(key).or_insert_with(|| (Slot::default(), now));
        if *started + MAX_AGE < now {
            (*slot, *started) = (Slot::default(), now);
        }
        Arc::clone(slot)
    }

    pub async fn run<F: Future<Output = V>>(
        &self,
        key: K,
        now: Instant,
        work: impl FnOnce() -> F,
    ) -> V {
        let slot = Some(self.slot(key.clone(), now));
        let participant = Participant { table: self, key, slot };
        let slot = participant.slot.as_ref().expect("it is taken only on drop");
        let mut shared = slot.lock().await;
        if let Some(value) = &*shared {
            return value.clone();
        }
        let value = work().await;
        unlist(&mut self.0.lock(), &participant.key, slot);
        *shared = (Arc::strong_count(slot) > 1).then(|| value.clone());
        value
    }
}

#[cfg(test)]
mod tests {
    use std::future::{pending, ready};

    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn one_does_the_work_for_all_and_the_next_takes_over_from_one_that_is_cancelled() {
        let (flights, now) = (SingleFlight::default(), Instant::now());
        let mut cancelled = flights.run("key", now, pending).boxed();
        let [mut second, mut third] =
            [2, 3].map(|own| flights.run("key", now, move || ready(own)).boxed());
        assert!(
            [&mut cancelled, &mut second, &mut third]
                .iter_mut()
                .all(|run| run.now_or_never().is_none())
        );
        drop(cancelled);
        assert_eq!((second.now_or_never(), third.now_or_never()), (Some(2), Some(2)));
        assert!(flights.0.lock().is_empty());
    }

    #[test]
    fn old_work_is_not_joined() {
        let (flights, now) = (SingleFlight::default(), Instant::now());
        let mut old = flights.run("key", now, pending).boxed();
        assert_eq!((&mut old).now_or_never(), None);
        let later = |age| flights.run("key", now + age, || ready(1)).now_or_never();
        assert_eq!([later(MAX_AGE), later(2 * MAX_AGE)], [None, Some(1)]);
    }
}
