//! Why a lookup failed, and how a client is told (RFC 8914).

use crate::wire::{ExtendedError, Rcode, TsigFailure};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    Timeout,
    Unreachable,
    NoTcp,
    /// With the upstream's own extended error, if it gave one.
    Upstream(Rcode, Option<u16>),
    Referral,
    EndlessAliases,
    TooLarge,
    Tsig(TsigFailure),
    Loop,
    NoUpstream,
    Overloaded,
}

impl Failure {
    pub fn note(self) -> ExtendedError {
        use ExtendedError as E;
        let (code, text) = match self {
            Self::Timeout => (E::NO_REACHABLE_AUTHORITY, "no upstream answered in time"),
            Self::Unreachable => (E::NETWORK_ERROR, "the upstream cannot be reached"),
            Self::NoTcp => (E::NETWORK_ERROR, "the answer needs TCP, which fails"),
            Self::Upstream(Rcode::SERVFAIL, code) => {
                (code.unwrap_or(E::OTHER), "the upstream said SERVFAIL")
            }
            Self::Upstream(Rcode::REFUSED, code) => {
                (code.unwrap_or(E::NO_REACHABLE_AUTHORITY), "the upstream said REFUSED")
            }
            Self::Upstream(_, code) => (code.unwrap_or(E::OTHER), "the upstream rejects the query"),
            Self::Referral => (E::NO_REACHABLE_AUTHORITY, "the upstream does not offer recursion"),
            Self::EndlessAliases => (E::OTHER, "the chain of aliases does not end"),
            Self::TooLarge => (E::OTHER, "the answer does not fit in a message"),
            Self::Tsig(TsigFailure::BadKey | TsigFailure::BadSignature) => {
                (E::OTHER, "the upstream rejects our TSIG key")
            }
            Self::Tsig(TsigFailure::BadTime | TsigFailure::Stale) => {
                (E::OTHER, "TSIG failed: the clocks differ")
            }
            Self::Tsig(_) => (E::OTHER, "the reply has no valid TSIG signature"),
            Self::Loop => (E::OTHER, "forwarding loop"),
            Self::NoUpstream => (E::NO_REACHABLE_AUTHORITY, "there is no upstream for this name"),
            Self::Overloaded => (E::OTHER, "too many lookups are under way"),
        };
        ExtendedError { code, text }
    }

    /// Whether the upstream found the data to be bogus (RFC 8914 codes 5 to 12).
    pub fn is_dnssec_failure(self) -> bool {
        matches!(self, Self::Upstream(_, Some(5..=12)))
    }
}
