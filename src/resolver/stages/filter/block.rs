//! Applies the block lists, to a question's own name and to each that its aliases lead to.

use std::{collections::BTreeSet, sync::Arc};

use futures_util::FutureExt;

use super::guarded_cache::GuardedCache;
use crate::{
    lookup::Failure,
    resolver::{
        lists::{BlockLists, PolicyAction},
        stages::{
            Lookup, Stage, StageFuture,
            local::{LocalNames, answer_from},
        },
    },
    wire::{ChainEnd, Filtering, Name, Question, Record, RecordType, Response},
};

/// The lists, and what overrides them.
#[derive(Clone)]
pub struct Blocking {
    pub lists: Arc<BlockLists>,
    pub unblocked: Arc<BTreeSet<Name>>,
    pub local_names: LocalNames,
}

/// What a blocked name gets.
pub struct Blocked {
    /// A policy zone's alias is left dangling.
    pub response: Response,
    /// Whether a client who asks for the name itself gets no reply.
    pub is_dropped: bool,
}

impl Blocking {
    fn is_unblocked(&self, name: &Name) -> bool {
        name.suffixes().any(|suffix| self.unblocked.contains(suffix))
    }

    /// Whether it is to resolve, wherever its aliases lead.
    fn is_exception(&self, name: &Name) -> bool {
        self.is_unblocked(name)
            || self.lists.policy(name).is_some_and(|policy| policy.action == PolicyAction::Resolve)
    }

    pub fn blocks(&self, name: &Name) -> bool {
        self.lists.policy(name).is_some_and(|policy| policy.action != PolicyAction::Resolve)
            && !self.is_unblocked(name)
            && !self.local_names.holds(name)
    }

    pub fn answer(&self, question: &Question) -> Option<Blocked> {
        let name = &question.name;
        let policy = self.blocks(name).then(|| self.lists.policy(name))??;
        let filtering = Some(Box::new(Filtering::Blocked(self.lists.place_of(&policy))));
        let is_dropped = policy.action == PolicyAction::Drop;
        let response = match policy.action {
            PolicyAction::NoData => answer_from(question, Vec::new()),
            PolicyAction::LocalData(records) => {
                answer_from(question, records.into_iter().filter_map(with_name_in_target).collect())
            }
            _ => Response::name_error(),
        };
        Some(Blocked { response: Response { filtering, ..response }, is_dropped })
    }
}

/// In a policy zone, an alias to `*.garden.example` leads to the blocked name below `garden.example`.
fn with_name_in_target(record: Record) -> Option<Record> {
    match record.target().and_then(|target| target.wildcard_parent()) {
        Some(garden) if record.kind == RecordType::CNAME => Some(Record {
            data: record.owner.rebased(&Name::root(), &garden)?.wire().into(),
            ..record
        }),
        _ => Some(record),
    }
}

/// The stage that blocks names behind an alias. A client's own question for a blocked name enters
/// the stack only if a policy zone sends it elsewhere.
pub struct BlockStage {
    pub blocking: Blocking,
    pub next: Box<dyn Stage>,
}

impl Stage for BlockStage {
    fn resolve<'a>(&'a self, lookup: Lookup<'a>) -> StageFuture<'a> {
        self.filter(lookup).boxed()
    }
}

impl BlockStage {
    async fn filter(&self, lookup: Lookup<'_>) -> Result<Response, Failure> {
        let (asked, blocking) = (lookup.query.asked, &self.blocking);
        let blocks = |name: &Name| blocking.blocks(name);
        let would_change = |question: &Question, response: &Response| {
            let aliases = response.answer.iter().filter(|record| record.kind == RecordType::CNAME);
            blocks(&question.name)
                || aliases.filter_map(Record::target).any(|target| blocks(&target))
        };
        let lookup = Lookup {
            subqueries: &GuardedCache { cache: lookup.subqueries, would_change },
            ..lookup
        };
        let question_for = |name: &Name| Question { name: name.clone(), ..asked.question };
        let chain = match blocking.answer(&asked.question) {
            Some(blocked) => blocked.response,
            None if blocking.is_exception(&asked.question.name) => {
                return self.next.resolve(lookup).await;
            }
            None => {
                let mut chain =
                    self.next.resolve(Lookup { ends_at: Some(&blocks), ..lookup }).await?;
                chain.cut_at_alias_to(blocks);
                match &chain.ending {
                    ChainEnd::Dangling(target)
                        if let Some(blocked) = blocking.answer(&question_for(target)) =>
                    {
                        chain.followed_by(blocked.response)
                    }
                    _ => return Ok(chain),
                }
            }
        };
        let ChainEnd::Dangling(garden) = &chain.ending else { return Ok(chain) };
        let rest = self.next.resolve(lookup.about(&asked.about(question_for(garden)))).await?;
        Ok(chain.followed_by(rest))
    }
}
