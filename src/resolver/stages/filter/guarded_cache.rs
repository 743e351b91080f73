//! Keeps the steps of a chain, which are cached by themselves, from getting past a policy.

use crate::{
    lookup::QuestionWithFlags,
    resolver::stages::{StageFuture, Subqueries},
    wire::{Question, Response},
};

/// The cache, as the stages below a policy see it.
pub struct GuardedCache<'a, F> {
    pub cache: &'a dyn Subqueries,
    /// Whether a client who asked this would get something else.
    pub would_change: F,
}

impl<F: Fn(&Question, &Response) -> bool + Sync> Subqueries for GuardedCache<'_, F> {
    fn resolve(&self, asked: QuestionWithFlags) -> StageFuture<'static> {
        self.cache.resolve(asked)
    }

    /// The name at the head of this chain may be exempt.
    fn cached(&self, asked: &QuestionWithFlags) -> Option<Response> {
        self.cache.cached(asked).filter(|response| response.filtering.is_none())
    }

    fn keep(&self, asked: &QuestionWithFlags, response: &Response) {
        if !(self.would_change)(&asked.question, response) {
            self.cache.keep(asked, response);
        }
    }
}
