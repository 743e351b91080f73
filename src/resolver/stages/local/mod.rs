//! Names that are answered here, and never asked upstream.

mod hosts;
mod special_use;
mod watch;

use std::{future::ready, sync::Arc};

use futures_util::FutureExt;
pub use hosts::{Hosts, HostsError};
pub use watch::HostsWatch;

use super::{Lookup, Stage, StageFuture};
use crate::wire::{Class, Name, Question, Response};

/// The hosts files and the special-use names.
#[derive(Clone)]
pub struct LocalNames {
    pub hosts: Arc<Hosts>,
    /// The zones with servers of their own, which win over the special-use names.
    pub own_zones: Arc<[Name]>,
}

impl LocalNames {
    pub fn answer(&self, question: &Question) -> Option<Response> {
        let has_own_zone = || self.own_zones.iter().any(|zone| question.name.is_within(zone));
        let special = special_use::answer(question).filter(|_| !has_own_zone());
        // Hosts files often list `localhost` for IPv4 alone.
        let response = match special {
            Some(response) if special_use::is_localhost(&question.name) => response,
            special => self.hosts.answer(question).or(special)?,
        };
        Some(match question.class {
            Class::IN => Response { authoritative: true, ..response },
            _ => Response { rcode: response.rcode, ..Response::default() },
        })
    }
}

/// The stage that keeps an alias from taking a local name upstream. A client's own question for
/// one never enters the stack.
pub struct LocalStage {
    pub names: LocalNames,
    pub next: Box<dyn Stage>,
}

impl Stage for LocalStage {
    fn resolve<'a>(&'a self, lookup: Lookup<'a>) -> StageFuture<'a> {
        match self.names.answer(&lookup.query.asked.question) {
            Some(response) => ready(Ok(response)).boxed(),
            None => self.next.resolve(lookup),
        }
    }
}
