//! Why a lookup failed, and how a client is told (RFC 8914).

use super::{BogusReason, ZoneFault};
use crate::wire::{ExtendedError, Name, Rcode, TcpFailure, TsigFailure};

/// Why a lookup has no answer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Failure {
    /// What our own iterator or validator has found wrong with a zone.
    InZone(Name, ZoneFault),
    /// The server is silent.
    Timeout,
    /// The deadline has come, and no server can be blamed for that.
    OutOfTime,
    Unreachable,
    NoTcp,
    /// The server's replies cannot be read, and TCP brings no better.
    Damaged,
    /// A resolver answers in place of all name servers, and has failed.
    Intercepted,
    /// An encrypted upstream cannot be talked to.
    Encrypted(TcpFailure),
    /// With the upstream's own extended error, if it gave one.
    Upstream(Rcode, Option<u16>),
    /// An upstream found the data bogus, and gave this extended error.
    Bogus(u16),
    Lame,
    EndlessAliases,
    TooLarge,
    Tsig(TsigFailure),
    Loop,
    NoUpstream,
    Overloaded,
    /// The name asks whether a root key is trusted, and this is how RFC 8509 says no.
    Sentinel,
}

impl Failure {
    /// For an upstream's error, with its extended errors.
    pub fn of_reply(rcode: Rcode, codes: impl Iterator<Item = u16>) -> Self {
        match codes.min_by_key(|&code| !ExtendedError::is_about_dnssec(code)) {
            Some(code) if ExtendedError::is_about_dnssec(code) => Self::Bogus(code),
            code => Self::Upstream(rcode, code),
        }
    }

    /// Of two failures of one lookup, the one to report. What a server said tells a client more
    /// than silence, and nothing may hide a failure of validation.
    pub fn or_more_telling(self, later: Self) -> Self {
        let weight = |failure: &Self| match failure {
            _ if failure.is_dnssec_failure() => 7,
            Self::InZone(_, ZoneFault::AnswerTooLarge) => 6,
            Self::Upstream(Rcode::SERVFAIL, _) | Self::Tsig(_) => 6,
            Self::Upstream(..) => 5,
            // A search runs into these when the servers that it should have found are broken.
            Self::InZone(_, ZoneFault::TooMuchWork | ZoneFault::Loop) => 3,
            Self::InZone(_, ZoneFault::OutOfTime) => 2,
            Self::OutOfTime => 1,
            Self::Timeout | Self::NoUpstream => 0,
            _ => 4,
        };
        if weight(&later) > weight(&self) { later } else { self }
    }

    /// For a client that gets it from the cache. A resolver behind us must still see bogus data.
    pub fn cached_note(&self) -> ExtendedError {
        match self.is_dnssec_failure() {
            true => self.note(),
            false => ExtendedError { code: ExtendedError::CACHED_ERROR, ..self.note() },
        }
    }

    pub fn note(&self) -> ExtendedError {
        use ExtendedError as E;
        let (code, text) = match *self {
            Self::InZone(ref zone, fault) => return fault.note(zone),
            Self::Timeout => (E::NO_REACHABLE_AUTHORITY, "no upstream answered in time"),
            Self::OutOfTime => (E::OTHER, "the lookup ran out of time"),
            Self::Damaged => (E::NETWORK_ERROR, "the upstream's replies are damaged"),
            Self::Intercepted => (
                E::NO_REACHABLE_AUTHORITY,
                "DNS is intercepted on this network, and the resolver that takes it has no answer",
            ),
            Self::Unreachable => (E::NETWORK_ERROR, "the upstream cannot be reached"),
            Self::Encrypted(cause) => {
                return ExtendedError { code: E::NETWORK_ERROR, text: cause.to_string().into() };
            }
            Self::NoTcp => (E::NETWORK_ERROR, "the answer needs TCP, which fails"),
            Self::Upstream(Rcode::SERVFAIL, code) => {
                (code.unwrap_or(E::OTHER), "the upstream said SERVFAIL")
            }
            Self::Upstream(Rcode::REFUSED, code) => {
                (code.unwrap_or(E::NO_REACHABLE_AUTHORITY), "the upstream said REFUSED")
            }
            Self::Upstream(_, code) => (code.unwrap_or(E::OTHER), "the upstream rejects the query"),
            Self::Bogus(code) => (code, "the upstream said SERVFAIL"),
            Self::Lame => (E::NO_REACHABLE_AUTHORITY, "the upstream does not offer recursion"),
            Self::EndlessAliases => (E::OTHER, "the chain of aliases does not end"),
            Self::TooLarge => (E::OTHER, "the answer does not fit in a message"),
            Self::Tsig(TsigFailure::BadKey | TsigFailure::BadSignature) => {
                (E::OTHER, "the upstream rejects our TSIG key")
            }
            Self::Tsig(TsigFailure::BadTime | TsigFailure::Stale) => {
                (E::OTHER, "TSIG failed: the clocks differ")
            }
            Self::Tsig(TsigFailure::NoIdentity) => (E::OTHER, "the upstream has no CGA identity"),
            Self::Tsig(_) => (E::OTHER, "the reply has no valid TSIG signature"),
            Self::Loop => (E::OTHER, "forwarding loop"),
            Self::NoUpstream => (E::NO_REACHABLE_AUTHORITY, "there is no upstream for this name"),
            Self::Sentinel => (E::OTHER, "the root key sentinel's claim is false"),
            Self::Overloaded => (E::OTHER, "too many lookups are under way"),
        };
        ExtendedError { code, text: text.into() }
    }

    pub fn is_dnssec_failure(&self) -> bool {
        matches!(self, Self::Bogus(_) | Self::InZone(_, ZoneFault::Bogus(_)))
    }

    /// Whether validation has used up the lookup's work, so that nothing more can be checked.
    pub fn is_too_costly(&self) -> bool {
        matches!(self, Self::InZone(_, ZoneFault::Bogus(BogusReason::TooCostly)))
    }

    /// Whether a clock that is behind would explain it.
    pub fn is_signed_too_early(&self) -> bool {
        matches!(self, Self::InZone(_, ZoneFault::Bogus(BogusReason::SignatureNotYetValid)))
    }

    /// Whether there is an answer, which no transport brings.
    pub fn is_too_large(&self) -> bool {
        matches!(self, Self::NoTcp | Self::InZone(_, ZoneFault::AnswerTooLarge))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_dnssec_code_is_bogus_wherever_it_stands() {
        let is_bogus = |&code: &u16| {
            Failure::of_reply(Rcode::SERVFAIL, [22, code, 23].into_iter()) == Failure::Bogus(code)
        };
        assert!((0..100).filter(is_bogus).eq([1, 2, 5, 6, 7, 8, 9, 10, 11, 12, 25, 27]));
        let other = Failure::of_reply(Rcode::SERVFAIL, [22, 23].into_iter());
        assert_eq!(other, Failure::Upstream(Rcode::SERVFAIL, Some(22)));
        assert_eq!(
            [
                other.clone().or_more_telling(Failure::Bogus(9)),
                Failure::Bogus(9).or_more_telling(other)
            ],
            [Failure::Bogus(9), Failure::Bogus(9)]
        );
    }
}
