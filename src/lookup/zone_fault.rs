//! What can be wrong with a zone, and how a client is told (RFC 8914).

use crate::wire::{ExtendedError, Name};

/// Why a zone gives no usable answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ZoneFault {
    NoServerAnswers,
    /// This host has no route to any of its servers.
    NoRoute,
    /// UDP truncates or loses the answer, and TCP fails.
    AnswerTooLarge,
    /// Its servers answer, but not for this zone.
    Lame,
    /// Its servers say SERVFAIL, or the like.
    ServersFail,
    /// Some of its servers are lame or fail, and the others are silent or cannot be found.
    NoUsableAnswer,
    /// Its servers are within the zone itself, and the parent gives no address for them.
    MissingGlue,
    /// The names of its servers have no address.
    NoAddress,
    /// Its servers are at loopback or other local addresses.
    LocalAddress,
    /// The addresses of its servers can be had only from those servers.
    Loop,
    TooMuchWork,
    /// The deadline came before its servers had had the time to answer.
    OutOfTime,
    Bogus(BogusReason),
}

/// Why validation fails. The later ones tell more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum BogusReason {
    SignatureMissing,
    /// The signature is by a key that the zone does not publish.
    UnknownKey,
    SignatureInvalid,
    SignatureNotYetValid,
    SignatureExpired,
    /// No key matches the parent's DS records, or the trust anchor.
    NoMatchingKey,
    ProofMissing,
    TooCostly,
}

impl ZoneFault {
    /// Whether a server of the zone has said something, and so may do better on another question.
    pub fn has_had_a_reply(self) -> bool {
        matches!(self, Self::Lame | Self::ServersFail | Self::NoUsableAnswer | Self::AnswerTooLarge)
    }

    /// The root is signed too carefully for its signatures to be out of date.
    pub fn blames_the_clock(self, zone: &Name) -> bool {
        zone.is_root()
            && matches!(
                self,
                Self::Bogus(BogusReason::SignatureExpired | BogusReason::SignatureNotYetValid)
            )
    }

    pub fn note(self, zone: &Name) -> ExtendedError {
        use BogusReason::*;
        use ExtendedError as E;
        let (code, text) = match self {
            Self::NoServerAnswers => (E::NO_REACHABLE_AUTHORITY, "no server answers"),
            Self::NoRoute => (E::NETWORK_ERROR, "the resolver has no route to its servers"),
            Self::AnswerTooLarge => {
                (E::NETWORK_ERROR, "the answer is too large for UDP, and TCP fails")
            }
            Self::Lame => {
                (E::NO_REACHABLE_AUTHORITY, "lame delegation: its servers do not serve it")
            }
            Self::ServersFail => (E::NO_REACHABLE_AUTHORITY, "its servers give errors"),
            Self::NoUsableAnswer => (
                E::NO_REACHABLE_AUTHORITY,
                "some of its servers refuse or fail, and the others cannot be reached",
            ),
            Self::OutOfTime => (E::OTHER, "the lookup ran out of time here"),
            Self::MissingGlue => (E::NO_REACHABLE_AUTHORITY, "the delegation has no glue"),
            Self::NoAddress => (E::NO_REACHABLE_AUTHORITY, "no address was found for its servers"),
            Self::LocalAddress => (E::NO_REACHABLE_AUTHORITY, "its servers are at local addresses"),
            Self::Loop => (E::NO_REACHABLE_AUTHORITY, "the delegations form a loop"),
            Self::TooMuchWork => (E::OTHER, "the lookup takes too many queries"),
            Self::Bogus(SignatureMissing) => (E::RRSIGS_MISSING, "a signature is missing"),
            Self::Bogus(UnknownKey) => {
                (E::DNSKEY_MISSING, "a signature is by a key that is not published")
            }
            Self::Bogus(SignatureInvalid) => {
                (E::DNSSEC_BOGUS, "a signature does not match its data")
            }
            Self::Bogus(SignatureNotYetValid) => {
                (E::SIGNATURE_NOT_YET_VALID, "a signature is not yet valid")
            }
            Self::Bogus(SignatureExpired) => (E::SIGNATURE_EXPIRED, "a signature has expired"),
            Self::Bogus(NoMatchingKey) => {
                (E::DNSKEY_MISSING, "no key matches its DS record or trust anchor")
            }
            Self::Bogus(ProofMissing) => (E::NSEC_MISSING, "a denial is not proven"),
            Self::Bogus(TooCostly) => (E::DNSSEC_BOGUS, "validation takes too much work"),
        };
        let hint = if self.blames_the_clock(zone) {
            "; the resolver's clock is probably wrong"
        } else {
            ""
        };
        ExtendedError { code, text: format!("zone {}: {text}{hint}", zone.absolute()).into() }
    }
}
