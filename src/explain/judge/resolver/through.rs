//! Validates the resolver's own copy of the answer, with keys that were fetched through it.

use super::Consulted;
use crate::{
    explain::{
        evidence::{Evidence, Manner, Wanted},
        judge::replay::{Origin, Replay},
    },
    lookup::{Failure, aliases},
    wire::{Question, Response},
};

/// What validation has made of that copy.
#[derive(Default)]
pub struct ThroughResolver {
    /// `None` if the resolver gives none, even with CD.
    pub result: Option<Result<Response, Failure>>,
    pub wanted: Vec<Wanted>,
}

pub fn validate_through(
    evidence: &Evidence,
    resolver: &Consulted<'_>,
    unix_time: u64,
) -> ThroughResolver {
    let replay = Replay::new(evidence, Origin::Resolver(resolver.server), unix_time);
    let mut wanted = Vec::new();
    let step = |question: Question| {
        let copy = resolver.on(&question, Manner::CheckingDisabled);
        let result = copy
            .response
            .ok_or(Failure::Timeout)
            .and_then(|copy| replay.validate(&question, &copy));
        wanted.push(Wanted::FromResolver(resolver.server, question, Manner::CheckingDisabled));
        std::future::ready(result)
    };
    let result = futures_util::FutureExt::now_or_never(aliases::resolve(&evidence.question, step));
    let has_copy = resolver.on(&evidence.question, Manner::CheckingDisabled).response.is_some();
    wanted.extend(replay.into_missing());
    ThroughResolver { result: result.filter(|_| has_copy), wanted }
}
