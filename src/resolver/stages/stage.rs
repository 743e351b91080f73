//! What every stage takes and gives.

use futures_util::future::BoxFuture;
use tokio::time::timeout_at;

use crate::{
    lookup::{Deadline, Failure, LookupQuery, QuestionWithFlags},
    wire::{Name, PackedAnswer, Response},
};

pub type StageFuture<'a> = BoxFuture<'a, Result<Response, Failure>>;

/// One step of resolving a question. It knows only the stage below it.
pub trait Stage: Send + Sync {
    fn resolve<'a>(&'a self, lookup: Lookup<'a>) -> StageFuture<'a>;
}

/// Lets a stage ask another question from the top of the stack, to share its cache and lookups.
pub trait Subqueries: Sync {
    /// The lookup starts now, and not when the result is awaited. It has its own deadline.
    fn resolve(&self, asked: QuestionWithFlags) -> StageFuture<'static>;

    /// The cached answer, unless it is about to expire.
    fn cached(&self, asked: &QuestionWithFlags) -> Option<Response>;

    fn keep(&self, asked: &QuestionWithFlags, response: &Response);
}

/// One question on its way down the stack.
#[derive(Clone, Copy)]
pub struct Lookup<'a> {
    pub query: LookupQuery<'a>,
    /// The expired answer that clients get if this fails.
    pub stale: Option<&'a PackedAnswer>,
    /// Whether a stale or synthetic answer would take the place of a failure.
    pub has_stand_in: bool,
    pub subqueries: &'a dyn Subqueries,
    /// An alias to a name that matches is left dangling.
    pub ends_at: Option<&'a (dyn Fn(&Name) -> bool + Sync)>,
}

impl<'a> Lookup<'a> {
    pub fn about(self, asked: &'a QuestionWithFlags) -> Self {
        Self { query: LookupQuery { asked, ..self.query }, ..self }
    }
}

/// Waits for `work` until the deadline, however that moves. `None` if the deadline comes first.
pub async fn before<T>(
    deadline: &Deadline,
    work: &mut (impl Future<Output = T> + Unpin),
) -> Option<T> {
    loop {
        let until = deadline.get();
        match timeout_at(until.into(), &mut *work).await {
            Ok(result) => return Some(result),
            Err(_) if deadline.get() == until => return None,
            Err(_) => {}
        }
    }
}
