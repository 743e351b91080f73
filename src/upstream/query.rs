//! What a server is asked, and what comes back.

use std::{net::SocketAddr, time::Instant};

use crate::{
    lookup::{FailureSoFar, LookupQuery, QuestionWithFlags},
    path::Transport,
    wire::Sections,
};

/// A question for a server, and how long its answer is waited for.
#[derive(Clone, Copy)]
pub struct UpstreamQuery<'a> {
    pub asked: &'a QuestionWithFlags,
    /// The size of an earlier answer.
    pub expected_size: Option<u16>,
    /// When silence counts against the server.
    pub deadline: Instant,
    /// When the exchange ends.
    pub listens_until: Instant,
    pub failure_so_far: &'a FailureSoFar,
}

impl<'a> UpstreamQuery<'a> {
    pub fn new(
        asked: &'a QuestionWithFlags,
        deadline: Instant,
        failure_so_far: &'a FailureSoFar,
    ) -> Self {
        Self { asked, expected_size: None, deadline, listens_until: deadline, failure_so_far }
    }
}

impl<'a> From<LookupQuery<'a>> for UpstreamQuery<'a> {
    fn from(query: LookupQuery<'a>) -> Self {
        let LookupQuery { asked, expected_size, deadline, listens_until, failure_so_far, .. } =
            query;
        Self { asked, expected_size, deadline, listens_until, failure_so_far }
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
    pub transport: Transport,
}
