//! What to tell clients that cannot wait for the end of a lookup.

use parking_lot::Mutex;

use super::Failure;

/// Why a lookup has no answer so far, for clients that cannot wait any longer.
#[derive(Default)]
pub struct FailureSoFar(Mutex<Option<Failure>>);

impl FailureSoFar {
    pub fn note(&self, failure: Failure) {
        let mut known = self.0.lock();
        *known = Some(known.take().unwrap_or(Failure::Timeout).or_more_telling(failure));
    }

    /// For a lookup that has got further since its last failure.
    pub fn update(&self, failure: Failure) {
        self.0.lock().take_if(|known| !known.is_dnssec_failure());
        self.note(failure);
    }

    pub fn get(&self) -> Failure {
        self.0.lock().clone().unwrap_or(Failure::Timeout)
    }
}
