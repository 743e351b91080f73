//! What is asked of a zone, and what comes back.

use std::{
    net::IpAddr,
    sync::{OnceLock, atomic::AtomicBool},
    time::Instant,
};

use futures_util::future::BoxFuture;
use parking_lot::Mutex;

use super::share::QueryShare;
use crate::{
    iterate::{NameServers, cache::InfrastructureCache, delegation::Delegation},
    lookup::{Failure, LookupQuery},
    wire::{Question, Response},
};

pub type FoundAddresses<'a> = BoxFuture<'a, Result<Vec<IpAddr>, Failure>>;

/// Finds the addresses of servers without glue.
pub trait HostFinder: Sync {
    fn find(&self, host: Question) -> FoundAddresses<'_>;
}

/// A reply that takes the lookup further.
pub enum ZoneReply {
    Answer(Response),
    Referral(Delegation),
}

/// Whether a question is the one that the lookup needs answered.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum QuestionForm {
    Whole,
    Minimised,
}

/// What a walk has met that may be an interceptor.
#[derive(Default)]
pub struct Suspect {
    /// The first that has refused, or replied as a resolver.
    pub server: OnceLock<IpAddr>,
    pub has_offered_recursion: AtomicBool,
}

/// A question, the zone that it goes to, and the means.
pub struct ZoneQuery<'a> {
    pub delegation: &'a Delegation,
    pub question: &'a Question,
    pub form: QuestionForm,
    pub query: LookupQuery<'a>,
    pub share: &'a QueryShare<'a>,
    pub servers: &'a dyn NameServers,
    pub cache: &'a InfrastructureCache,
    pub allows_local: bool,
    /// `None` if the lookup is already seeking this zone's addresses.
    pub hosts: Option<&'a dyn HostFinder>,
    pub suspect: &'a Suspect,
    /// When a zone last gave a usable reply, to the walk or to a search within it.
    pub last_step: &'a Mutex<Instant>,
}
