//! What to tell clients that cannot wait for the end of a lookup.

use parking_lot::Mutex;

use super::Failure;

/// Why a lookup has no answer so far.
#[derive(Default)]
pub struct FailureSoFar(Mutex<Notes>);

#[derive(Default)]
struct Notes {
    lasting: Option<Failure>,
    /// By the number of their [`PendingFailure`], oldest first.
    pending: Vec<(u64, Failure)>,
    numbered: u64,
}

/// Why one part of a lookup is held up. It no longer counts once that part has ended, so a client
/// is never told of a trouble that was overcome.
pub struct PendingFailure<'a> {
    notes: &'a Mutex<Notes>,
    number: u64,
}

impl FailureSoFar {
    /// This counts until the lookup ends.
    pub fn note(&self, failure: Failure) {
        let lasting = &mut self.0.lock().lasting;
        *lasting = Some(lasting.take().unwrap_or(Failure::Timeout).or_more_telling(failure));
    }

    pub fn pending(&self, failure: Failure) -> PendingFailure<'_> {
        let mut notes = self.0.lock();
        notes.numbered += 1;
        let number = notes.numbered;
        notes.pending.push((number, failure));
        PendingFailure { notes: &self.0, number }
    }

    pub fn get(&self) -> Failure {
        let notes = self.0.lock();
        let all = notes.lasting.iter().chain(notes.pending.iter().map(|(_, failure)| failure));
        all.cloned().fold(Failure::Timeout, Failure::or_more_telling)
    }
}

impl PendingFailure<'_> {
    pub fn replace(&self, failure: Failure) {
        let pending = &mut self.notes.lock().pending;
        if let Some((_, own)) = pending.iter_mut().find(|(number, _)| *number == self.number) {
            *own = failure;
        }
    }
}

impl Drop for PendingFailure<'_> {
    fn drop(&mut self) {
        self.notes.lock().pending.retain(|(number, _)| *number != self.number);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_trouble_that_is_over_is_not_reported() {
        let so_far = FailureSoFar::default();
        so_far.note(Failure::OutOfTime);
        let (first, second) = (so_far.pending(Failure::NoTcp), so_far.pending(Failure::OutOfTime));
        second.replace(Failure::Bogus(6));
        assert_eq!(so_far.get(), Failure::Bogus(6));
        drop(second);
        assert_eq!(so_far.get(), Failure::NoTcp);
        drop(first);
        assert_eq!(so_far.get(), Failure::OutOfTime);
    }
}
