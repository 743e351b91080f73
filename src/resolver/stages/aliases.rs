//! Completes each chain of aliases, and caches its steps.

use std::time::Duration;

use futures_util::FutureExt;
use tokio::time::timeout;

use super::{Lookup, Stage, StageFuture};
use crate::{
    lookup::{
        Failure, QuestionWithFlags,
        aliases::{self, BrokenChain},
    },
    wire::{ChainEnd, Name, Question, Rcode, RecordType, Response},
};

/// What a browser asks to connect to a name.
const ADDRESS_TYPES: [RecordType; 3] = [RecordType::A, RecordType::AAAA, RecordType::HTTPS];
/// How often a step that is held up looks for its alias in the cache.
const RECHECK_INTERVAL: Duration = Duration::from_millis(250);

/// The stage that follows CNAME and DNAME records.
pub struct AliasStage {
    /// For which questions each step of a chain is cached by itself too. A resolver that we
    /// forward to does that for us.
    pub caches_steps: fn(&Question) -> bool,
    /// Then a chain that stops short would pass for a proven "no data".
    pub is_validated: bool,
    pub next: Box<dyn Stage>,
}

impl Stage for AliasStage {
    fn resolve<'a>(&'a self, lookup: Lookup<'a>) -> StageFuture<'a> {
        let first = self.step(lookup);
        async move {
            match first.await? {
                chain @ Response { ending: ChainEnd::Dangling(_) | ChainEnd::Circular, .. } => {
                    self.follow(lookup, chain).boxed().await
                }
                whole => Ok(whole),
            }
        }
        .boxed()
    }
}

impl AliasStage {
    async fn follow(&self, lookup: Lookup<'_>, chain: Response) -> Result<Response, Failure> {
        let asked = lookup.query.asked;
        let is_the_end = |name: &Name| lookup.ends_at.is_some_and(|ends_at| ends_at(name));
        let step = |question: Question| async move {
            match is_the_end(&question.name) {
                true => Err(Failure::NoUpstream),
                false => self.later_step(lookup.about(&asked.about(question))).await,
            }
        };
        match aliases::follow(&asked.question, chain, step).await {
            Err(BrokenChain { so_far, .. }) if matches!(&so_far.ending, ChainEnd::Dangling(target) if is_the_end(target)) => {
                Ok(*so_far)
            }
            // The target is beyond our upstreams. The client may know where to take it.
            Err(BrokenChain {
                so_far,
                failure: Failure::Upstream(Rcode::REFUSED, _) | Failure::Lame | Failure::NoUpstream,
            }) if !self.is_validated => Ok(*so_far),
            result => Ok(result?),
        }
    }

    fn step<'a>(&'a self, lookup: Lookup<'a>) -> StageFuture<'a> {
        let QuestionWithFlags { question, .. } = lookup.query.asked;
        // These may stand beside a CNAME, or in its parent's zone.
        let is_own = [
            RecordType::CNAME,
            RecordType::ANY,
            RecordType::RRSIG,
            RecordType::NSEC,
            RecordType::DS,
        ]
        .contains(&question.kind);
        let for_alias =
            lookup.query.asked.about(Question { kind: RecordType::CNAME, ..question.clone() });
        match is_own || !(self.caches_steps)(&for_alias.question) {
            true => self.next.resolve(lookup),
            false => self.cached_step(lookup, for_alias).boxed(),
        }
    }

    async fn cached_step(
        &self,
        lookup: Lookup<'_>,
        for_alias: QuestionWithFlags,
    ) -> Result<Response, Failure> {
        let question = &lookup.query.asked.question;
        // Load balancers have aliases for some types only, or beside other records at an apex. So
        // an unsigned one is learnt from a question for A, and stands only for the like.
        let is_usable = |alias: &Response| {
            alias.ending == ChainEnd::Data
                && (alias.authentic || ADDRESS_TYPES.contains(&question.kind))
        };
        let cached = || {
            let alias = lookup.subqueries.cached(&for_alias).filter(is_usable)?;
            Some(Response { ending: ChainEnd::Dangling(alias.last_name(question)), ..alias })
        };
        if let Some(alias) = cached() {
            return Ok(alias);
        }
        // Where a server drops this type, a browser's question for A may find the alias meanwhile.
        let mut asking = self.next.resolve(lookup);
        let response = loop {
            match timeout(RECHECK_INTERVAL, &mut asking).await {
                Ok(Ok(response)) => break response,
                Ok(Err(failure)) if failure.is_dnssec_failure() => return Err(failure),
                _ if let Some(alias) = cached() => return Ok(alias),
                Ok(Err(failure)) => return Err(failure),
                Err(_) => {}
            }
        };
        let aliases = response.answer.iter().filter(|record| record.kind == RecordType::CNAME);
        if matches!(response.ending, ChainEnd::Dangling(_))
            && aliases.count() == 1
            && !response.authoritative
            && (response.authentic || question.kind == RecordType::A)
        {
            lookup
                .subqueries
                .keep(&for_alias, &Response { ending: ChainEnd::Data, ..response.clone() });
        }
        Ok(response)
    }

    async fn later_step(&self, lookup: Lookup<'_>) -> Result<Response, Failure> {
        let asked = lookup.query.asked;
        let is_cached = (self.caches_steps)(&asked.question);
        if is_cached && let Some(rest) = lookup.subqueries.cached(asked) {
            return Ok(rest);
        }
        let rest = self.step(lookup).await?;
        if is_cached
            && !rest.authoritative
            && matches!(rest.ending, ChainEnd::Data | ChainEnd::Negative)
        {
            lookup.subqueries.keep(asked, &rest);
        }
        Ok(rest)
    }
}
