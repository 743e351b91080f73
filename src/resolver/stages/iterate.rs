//! Resolves each question from the root.

use std::sync::Arc;

use futures_util::FutureExt;

use super::{Lookup, Stage, StageFuture};
use crate::{
    iterate::{Iteration, IterationSettings},
    lookup::{Failure, QuestionWithFlags},
    path::Family,
    upstream::{ServerTable, policy::PathSettings},
    wire::{Class, Rcode, Response},
};

/// All that the config says of recursion.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RecursionSettings {
    pub iteration: IterationSettings,
    pub path: PathSettings,
    pub max_servers: usize,
    pub ip_version: Option<Family>,
}

/// What has been learnt of the tree and of its servers. It outlasts a reload that leaves its
/// settings alone.
pub struct Recursion {
    pub iteration: Iteration,
    pub servers: ServerTable,
}

impl Recursion {
    pub fn new(settings: &RecursionSettings) -> Arc<Self> {
        Arc::new(Self {
            iteration: Iteration::new(settings.iteration.clone()),
            servers: ServerTable::new(settings.path, settings.max_servers)
                .only_over(settings.ip_version),
        })
    }
}

/// The stage that asks authoritative servers.
pub struct IterateStage {
    pub recursion: Arc<Recursion>,
    pub min_ttl: u32,
}

impl Stage for IterateStage {
    fn resolve<'a>(&'a self, lookup: Lookup<'a>) -> StageFuture<'a> {
        self.iterate(lookup).boxed()
    }
}

impl IterateStage {
    async fn iterate(&self, lookup: Lookup<'_>) -> Result<Response, Failure> {
        let (asked, Recursion { iteration, servers }) = (lookup.query.asked, &*self.recursion);
        if asked.question.class != Class::IN {
            return Ok(Response { rcode: Rcode::REFUSED, ..Response::default() });
        }
        // No upstream is to be blamed, wherever the lookup is when its time is up.
        lookup.query.progress.failure_so_far.note(Failure::OutOfTime);
        Ok(as_the_client_asked(
            iteration.resolve(servers, lookup.query).await?,
            asked,
            self.min_ttl,
        ))
    }
}

/// The iterator always asks for signatures.
pub fn as_the_client_asked(
    mut response: Response,
    asked: &QuestionWithFlags,
    min_ttl: u32,
) -> Response {
    response.raise_ttls(min_ttl);
    if !asked.dnssec_ok {
        response.strip_dnssec(asked.question.kind);
    }
    response
}
