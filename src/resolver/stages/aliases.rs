//! Follows a chain of aliases from where a server has left it.

use futures_util::FutureExt;

use super::{Lookup, Stage, StageFuture};
use crate::{
    upstream::Failure,
    wire::{ChainEnd, Rcode, Response},
};

/// Further questions that one lookup may ask when a server stops partway along a chain.
const MAX_RESTARTS: usize = 16;

/// The stage that follows CNAME and DNAME records.
pub struct AliasStage {
    pub next: Box<dyn Stage>,
}

impl Stage for AliasStage {
    fn resolve<'a>(&'a self, lookup: Lookup<'a>) -> StageFuture<'a> {
        self.follow(lookup).boxed()
    }
}

impl AliasStage {
    async fn follow(&self, lookup: Lookup<'_>) -> Result<Response, Failure> {
        let mut chain = self.next.resolve(lookup).await?;
        let mut asked = lookup.query.asked.clone();
        for restarts in 0.. {
            match &chain.ending {
                ChainEnd::Dangling(target) if restarts < MAX_RESTARTS => {
                    asked.question.name = target.clone()
                }
                ChainEnd::Dangling(_) | ChainEnd::Circular => break,
                _ => return Ok(chain),
            }
            chain = match self.next.resolve(lookup.about(&asked)).await {
                Ok(rest) => chain.followed_by(Response { authoritative: false, ..rest }),
                // The target is beyond our upstreams. The client may know where to take it.
                Err(Failure::Upstream(Rcode::REFUSED, _) | Failure::Lame | Failure::NoUpstream) => {
                    return Ok(chain);
                }
                Err(failure) => return Err(failure),
            };
        }
        Err(Failure::EndlessAliases)
    }
}
