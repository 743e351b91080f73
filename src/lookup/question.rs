//! What a client asks.

use crate::wire::{Flags, Question, Request};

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
