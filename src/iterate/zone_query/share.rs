//! Keeps one branch of a lookup from using up the queries of the others.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use crate::lookup::{Work, WorkBudget};

/// Enough to try every server of a large delegation, if the branch above has so many left.
const LEAST_SHARE: u32 = 24;

/// The queries that a lookup, or a search within it, may still make.
pub enum QueryShare<'a> {
    Whole(&'a WorkBudget),
    Branch { left: AtomicU32, of: &'a QueryShare<'a> },
}

impl QueryShare<'_> {
    fn left(&self) -> u32 {
        match self {
            Self::Whole(budget) => Work::Query.limit().saturating_sub(budget.spent(Work::Query)),
            Self::Branch { left, of } => left.load(Relaxed).min(of.left()),
        }
    }

    /// A third of what is left, since several searches may run side by side.
    pub fn branch(&self) -> QueryShare<'_> {
        QueryShare::Branch { left: (self.left() / 3).max(LEAST_SHARE).into(), of: self }
    }

    /// Counts one more query, and returns whether that is within the share.
    #[must_use]
    pub fn spend(&self) -> bool {
        match self {
            Self::Whole(budget) => budget.spend(Work::Query),
            Self::Branch { left, of } => {
                left.try_update(Relaxed, Relaxed, |left| left.checked_sub(1)).is_ok() && of.spend()
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_branch_leaves_something_for_the_next_and_all_keep_to_the_budget() {
        let budget = WorkBudget::default();
        let whole = QueryShare::Whole(&budget);
        let use_up = |share: QueryShare<'_>| (0..1000).take_while(|_| share.spend()).count();
        assert_eq!([(); 7].map(|()| use_up(whole.branch())), [66, 44, 30, 24, 24, 12, 0]);
    }
}
