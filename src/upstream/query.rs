//! What a server is asked, and what comes back.

use std::{net::SocketAddr, sync::atomic::AtomicBool, time::Instant};

use crate::{
    lookup::{FailureSoFar, LookupQuery, Progress, QuestionWithFlags},
    wire::{Flags, Sections},
};

/// Whether a server is asked as a resolver, or for its own zones alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Recursion {
    Desired,
    NotDesired,
}

/// Whether a query may go behind others, on a connection that its server may work through in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pipelining {
    Allowed,
    Avoided,
}

/// A question for a server, and how long its answer is waited for.
#[derive(Clone, Copy)]
pub struct UpstreamQuery<'a> {
    pub asked: &'a QuestionWithFlags,
    pub recursion: Recursion,
    pub pipelining: Pipelining,
    /// Its zone has no DS, so a server that drops EDNS may be asked without.
    pub is_unsigned: bool,
    /// The size of an earlier answer.
    pub expected_size: Option<u16>,
    /// When silence counts against the server.
    pub deadline: Instant,
    /// When the exchange ends.
    pub listens_until: Instant,
    pub failure_so_far: &'a FailureSoFar,
    /// Is set at each reply that calls for another query, as truncation does.
    pub is_heard: Option<&'a AtomicBool>,
}

impl<'a> UpstreamQuery<'a> {
    /// Those of the header.
    pub fn flags(&self) -> Flags {
        self.asked.upstream_flags().when(self.recursion == Recursion::Desired)
    }

    /// For a resolver.
    pub fn new(
        asked: &'a QuestionWithFlags,
        deadline: Instant,
        failure_so_far: &'a FailureSoFar,
    ) -> Self {
        Self {
            asked,
            recursion: Recursion::Desired,
            pipelining: Pipelining::Allowed,
            is_unsigned: false,
            expected_size: None,
            deadline,
            listens_until: deadline,
            failure_so_far,
            is_heard: None,
        }
    }
}

impl<'a> From<LookupQuery<'a>> for UpstreamQuery<'a> {
    fn from(query: LookupQuery<'a>) -> Self {
        let Progress { deadline, failure_so_far, .. } = query.progress;
        Self {
            expected_size: query.expected_size,
            listens_until: deadline.listens_until(),
            ..Self::new(query.asked, deadline.get(), failure_so_far)
        }
    }
}

/// A server's whole reply about the name that it was asked for.
#[derive(Clone)]
pub struct UpstreamReply {
    pub sections: Sections,
    pub size: u16,
    /// Whether the query that it answers had EDNS, and so could have DO.
    pub had_edns: bool,
    pub source: SocketAddr,
}
