//! What a server is asked, and what comes back.

use std::time::Instant;

use parking_lot::Mutex;

use super::Failure;
use crate::wire::{Flags, Question, Request, Sections};

/// A question, with the two bits that change its answer.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct QuestionWithFlags {
    pub question: Question,
    pub dnssec_ok: bool,
    pub checking_disabled: bool,
}

impl QuestionWithFlags {
    pub fn of(request: &Request) -> Option<Self> {
        let (dnssec_ok, checking_disabled) = (request.dnssec_ok(), request.checking_disabled());
        Some(Self { question: request.question()?, dnssec_ok, checking_disabled })
    }

    pub fn about(&self, question: Question) -> Self {
        Self { question, ..*self }
    }

    /// AD is always set, to learn the upstream's AD for whichever client wants it (RFC 6840).
    pub fn upstream_flags(&self) -> Flags {
        Flags::RD | Flags::AD | Flags::CD.when(self.checking_disabled)
    }
}

/// A question for a server, and how long its answer is waited for.
#[derive(Clone, Copy)]
pub struct UpstreamQuery<'a> {
    pub asked: &'a QuestionWithFlags,
    /// The size of an earlier answer.
    pub expected_size: Option<u16>,
    /// When clients stop waiting.
    pub deadline: Instant,
    /// An answer that comes by this time still goes into the cache.
    pub listens_until: Instant,
    pub failure_so_far: &'a FailureSoFar,
}

/// A server's whole reply about the name that it was asked for.
#[derive(Clone)]
pub struct UpstreamReply {
    pub sections: Sections,
    pub size: u16,
    /// Whether the query that it answers had EDNS, and so could have DO.
    pub had_edns: bool,
}

/// Why a lookup has no answer so far, for clients that cannot wait any longer.
#[derive(Default)]
pub struct FailureSoFar(Mutex<Option<Failure>>);

impl FailureSoFar {
    pub fn note(&self, failure: Failure) {
        let mut known = self.0.lock();
        *known = Some(known.map_or(failure, |earlier| earlier.or_more_telling(failure)));
    }

    pub fn get(&self) -> Failure {
        self.0.lock().unwrap_or(Failure::Timeout)
    }
}
