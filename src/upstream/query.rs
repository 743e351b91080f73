//! What a server is asked, and what comes back.

use std::{net::SocketAddr, time::Instant};

use parking_lot::Mutex;

use super::{Failure, policy::budget::WorkBudget};
use crate::{
    path::Transport,
    wire::{Flags, Name, Question, Request, Sections},
};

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
    pub budget: &'a WorkBudget,
    /// `None` if the answer will not be validated here.
    pub validation: Option<ValidationNeeds<'a>>,
}

impl<'a> UpstreamQuery<'a> {
    pub fn new(
        asked: &'a QuestionWithFlags,
        deadline: Instant,
        progress: &'a (FailureSoFar, WorkBudget),
    ) -> Self {
        let (failure_so_far, budget) = progress;
        Self {
            asked,
            expected_size: None,
            deadline,
            listens_until: deadline,
            failure_so_far,
            budget,
            validation: None,
        }
    }

    /// Whether this server has given a bogus answer to the question.
    pub fn avoids(&self, server: SocketAddr) -> bool {
        self.validation.is_some_and(|needs| needs.avoided.contains(&server))
    }
}

/// What a validator wants of those who fetch its data.
#[derive(Clone, Copy, Default)]
pub struct ValidationNeeds<'a> {
    /// The servers whose answers were bogus.
    pub avoided: &'a [SocketAddr],
    /// Whether what a referral has said of DS will do.
    pub accepts_referral: bool,
    /// Is told of each signed zone on the way, so that its keys can be fetched meanwhile.
    pub on_signed_zone: Option<&'a (dyn Fn(&Name) + Sync)>,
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

/// Why a lookup has no answer so far, for clients that cannot wait any longer.
#[derive(Default)]
pub struct FailureSoFar(Mutex<Option<Failure>>);

impl FailureSoFar {
    pub fn note(&self, failure: Failure) {
        let mut known = self.0.lock();
        *known = Some(known.take().unwrap_or(Failure::Timeout).or_more_telling(failure));
    }

    /// For a lookup that has got further since its last failure.
    pub fn update(&self, failure: Failure) {
        self.0.lock().take_if(|known| !known.is_dnssec_failure());
        self.note(failure);
    }

    pub fn get(&self) -> Failure {
        self.0.lock().clone().unwrap_or(Failure::Timeout)
    }
}
