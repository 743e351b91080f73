//! Lets those who want the same thing at once share the work for it.

use std::{collections::HashMap, hash::Hash, sync::Arc};

use futures_util::lock::Mutex as AsyncMutex;
use parking_lot::Mutex;

type Slot<V> = Arc<AsyncMutex<Option<V>>>;

/// The work under way, by key. If the one who does it is cancelled, the next takes over.
pub struct SingleFlight<K, V>(Mutex<HashMap<K, Slot<V>>>);

impl<K, V> Default for SingleFlight<K, V> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

/// Takes the slot out of the table when its work is done, or nobody wants it any more.
struct Participant<'a, K: Hash + Eq, V> {
    table: &'a SingleFlight<K, V>,
    key: K,
    slot: Option<Slot<V>>,
    is_done: bool,
}

impl<K: Hash + Eq, V> Drop for Participant<'_, K, V> {
    fn drop(&mut self) {
        let mut table = self.table.0.lock();
        let Some(own) = self.slot.take() else { return };
        let is_listed = table.get(&self.key).is_some_and(|slot| Arc::ptr_eq(slot, &own));
        if is_listed && (self.is_done || Arc::strong_count(&own) == 2) {
            table.remove(&self.key);
        }
    }
}

impl<K: Hash + Eq + Clone, V: Clone> SingleFlight<K, V> {
    pub async fn run<F: Future<Output = V>>(&self, key: K, work: impl FnOnce() -> F) -> V {
        let slot = Some(Arc::clone(self.0.lock().entry(key.clone()).or_default()));
        let mut participant = Participant { table: self, key, slot, is_done: false };
        let slot = participant.slot.as_ref().expect("it is taken only on drop");
        let mut shared = slot.lock().await;
        if let Some(value) = &*shared {
            return value.clone();
        }
        let value = work().await;
        participant.is_done = true;
        *shared = (Arc::strong_count(slot) > 2).then(|| value.clone());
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
        let flights = SingleFlight::default();
        let mut cancelled = flights.run("key", pending).boxed();
        let [mut second, mut third] =
            [2, 3].map(|own| flights.run("key", move || ready(own)).boxed());
        assert!(
            [&mut cancelled, &mut second, &mut third]
                .iter_mut()
                .all(|run| run.now_or_never().is_none())
        );
        drop(cancelled);
        assert_eq!((second.now_or_never(), third.now_or_never()), (Some(2), Some(2)));
        assert!(flights.0.lock().is_empty());
    }
}
