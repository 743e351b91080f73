//! Names that are answered here, and never asked upstream.

mod names;
mod records;
mod special_use;

use std::future::ready;

use futures_util::{FutureExt, TryFutureExt};
pub use names::{LocalNames, LocalSettings};
pub use records::{AliasConflict, LocalRecords, answer_from};

use super::{Lookup, Stage, StageFuture};
use crate::wire::{Question, Rcode, Response};

/// The stage that keeps an alias from taking a local name upstream. A client's own question for
/// one enters the stack only if that leads outside.
pub struct LocalStage {
    pub names: LocalNames,
    pub next: Box<dyn Stage>,
}

impl Stage for LocalStage {
    fn resolve<'a>(&'a self, lookup: Lookup<'a>) -> StageFuture<'a> {
        let question = &lookup.query.asked.question;
        match self.names.answer(question) {
            Some(response) => ready(Ok(response)).boxed(),
            None if self.names.has_only_hosts() => self.next.resolve(lookup),
            None => {
                self.next.resolve(lookup).map_ok(|response| self.amend(question, response)).boxed()
            }
        }
    }
}

impl LocalStage {
    fn amend(&self, question: &Question, mut response: Response) -> Response {
        response.cut_at_alias_to(|name| {
            self.names.overrides(&Question { name: name.clone(), ..*question })
        });
        // The name has local records of another type.
        if response.rcode == Rcode::NXDOMAIN
            && response.answer.is_empty()
            && self.names.holds(&question.name)
        {
            return answer_from(question, Vec::new());
        }
        response
    }
}
