//! Checks the signatures of a record set (RFC 4035 section 5.3).

use std::{hash::RandomState, ops::RangeInclusive};

use quick_cache::{UnitWeighter, sync::Cache};
use ring::digest::SHA256;

use super::{
    Source,
    clock::Time,
    crypto::{self, Algorithm},
    records::{Dnskey, RecordSet, Rrsig},
};
use crate::{
    lookup::{BogusReason, Work},
    wire::{Name, RecordType, canonical_set},
};

const MAX_SIGNATURES_OF_A_SET: usize = 8;
pub const MAX_KEYS_WITH_ONE_TAG: usize = 2;
/// A signature may begin early by a tenth of its life, within these seconds, since clocks differ.
/// That lets nothing in that its signer has withdrawn, as leniency on expiry would.
const EARLY_START: RangeInclusive<i64> = 3600..=86_400;
/// Beyond this many checks, or after one that fails, a lookup lets other work go first.
const CHEAP_CHECKS: u32 = 3;
const REMEMBERED_SIGNATURES: usize = 8192;

/// The keys of a zone that are trusted to sign it.
#[derive(Debug)]
pub struct ZoneKeys {
    pub zone: Name,
    pub keys: Vec<Dnskey>,
}

/// What a good signature says of its set.
#[derive(Clone, Debug)]
pub struct Verified {
    /// For how long the set may be used.
    pub ttl: u32,
    /// If it was made from a wildcard, the name above the `*`.
    pub wildcard_parent: Option<Name>,
    pub key_tag: u16,
    /// In Unix time.
    pub inception: u64,
}

/// Checks signatures, and remembers the good ones: a zone's SOA, proofs and wildcards come again
/// and again.
pub struct Verifier(Cache<[u8; 32], (), UnitWeighter, RandomState>);

/// The bytes that `signature` signs, for a set with this `owner`.
fn signed_data(signature: &Rrsig<'_>, owner: &[u8], set: &RecordSet<'_>) -> Vec<u8> {
    let records = canonical_set(set.records.iter().copied(), owner, signature.original_ttl);
    [signature.fields, signature.signer.wire(), &records].concat()
}

/// `Ok(None)` if the set is signed under its own name.
fn wildcard_parent(
    signature: &Rrsig<'_>,
    set: &RecordSet<'_>,
) -> Result<Option<Name>, BogusReason> {
    let is_wildcard_itself = set.owner.labels().next() == Some(b"*");
    let own_labels = set.owner.label_count() - usize::from(is_wildcard_itself);
    // These describe one particular name, and a wildcard's would speak for any.
    let may_expand =
        ![RecordType::NSEC, RecordType::NSEC3, RecordType::DS, RecordType::DNSKEY, RecordType::SOA]
            .contains(&set.kind);
    match signature.labels {
        labels if labels == own_labels => Ok(None),
        labels if may_expand && (signature.signer.label_count()..own_labels).contains(&labels) => {
            Ok(Some(set.owner.ancestor(labels)))
        }
        _ => Err(BogusReason::SignatureInvalid),
    }
}

impl Verifier {
    pub fn new() -> Self {
        Self(Cache::with(
            REMEMBERED_SIGNATURES,
            REMEMBERED_SIGNATURES as u64,
            UnitWeighter,
            RandomState::new(),
            Default::default(),
        ))
    }

    /// One good signature is enough (RFC 6840 section 5.4).
    pub async fn verify(
        &self,
        set: &RecordSet<'_>,
        keys: &ZoneKeys,
        time: Time,
        source: &dyn Source,
    ) -> Result<Verified, BogusReason> {
        let mut reason = BogusReason::SignatureMissing;
        let mut tried = 0;
        for signature in &set.signatures {
            if signature.signer != keys.zone || !set.owner.is_within(&keys.zone) {
                continue;
            }
            let is_its_key = |key: &&Dnskey| {
                (key.tag, key.algorithm()) == (signature.key_tag, signature.algorithm)
            };
            let candidates: Vec<_> =
                keys.keys.iter().filter(is_its_key).take(MAX_KEYS_WITH_ONE_TAG).collect();
            let Some(algorithm) =
                Algorithm::from_number(signature.algorithm).filter(|_| !candidates.is_empty())
            else {
                reason = reason.max(BogusReason::UnknownKey);
                continue;
            };
            tried += 1;
            if tried > MAX_SIGNATURES_OF_A_SET {
                return Err(BogusReason::TooCostly);
            }
            match self.check(set, signature, algorithm, &candidates, time, source).await {
                Err(failed) if failed != BogusReason::TooCostly => reason = reason.max(failed),
                result => return result,
            }
        }
        Err(reason)
    }

    async fn check(
        &self,
        set: &RecordSet<'_>,
        signature: &Rrsig<'_>,
        algorithm: Algorithm,
        keys: &[&Dnskey],
        time: Time,
        source: &dyn Source,
    ) -> Result<Verified, BogusReason> {
        let [starts_in, ends_in] = signature.validity(time.earliest());
        let leeway = ((ends_in - starts_in) / 10).clamp(*EARLY_START.start(), *EARLY_START.end());
        let seconds_left = match time {
            _ if ends_in < 0 => return Err(BogusReason::SignatureExpired),
            _ if ends_in < starts_in => return Err(BogusReason::SignatureInvalid),
            Time::Exactly(_) if starts_in > leeway => {
                return Err(BogusReason::SignatureNotYetValid);
            }
            _ => ends_in as u32,
        };
        let wildcard_parent = wildcard_parent(signature, set)?;
        let data = match &wildcard_parent {
            Some(parent) => signed_data(signature, &[b"\x01*", parent.wire()].concat(), set),
            None => signed_data(signature, set.owner.wire(), set),
        };
        for key in keys {
            if self.is_good(algorithm, key, &data, signature.signature, source).await? {
                let ttls = set.records.iter().map(|record| record.ttl);
                let ttl = ttls.fold(
                    seconds_left.min(signature.original_ttl).min(signature.record.ttl),
                    u32::min,
                );
                let inception = time.earliest().saturating_add_signed(starts_in);
                return Ok(Verified { ttl, wildcard_parent, key_tag: key.tag, inception });
            }
        }
        Err(BogusReason::SignatureInvalid)
    }

    async fn is_good(
        &self,
        algorithm: Algorithm,
        key: &Dnskey,
        data: &[u8],
        signature: &[u8],
        source: &dyn Source,
    ) -> Result<bool, BogusReason> {
        let lengths = [key.data().len(), signature.len()].map(usize::to_be_bytes);
        let mut fingerprint = [0; 32];
        fingerprint.copy_from_slice(
            crypto::hash(&SHA256, &[lengths.as_flattened(), key.data(), signature, data]).as_ref(),
        );
        if self.0.get(&fingerprint).is_some() {
            return Ok(true);
        }
        let budget = source.budget();
        let failed = budget.spent(Work::FailedSignatureCheck);
        if !budget.spend(Work::SignatureCheck) || failed >= Work::FailedSignatureCheck.limit() {
            return Err(BogusReason::TooCostly);
        }
        if failed > 0 || budget.spent(Work::SignatureCheck) > CHEAP_CHECKS {
            source.take_turn().await;
        }
        if algorithm.verifies(key.public_key(), data, signature) {
            self.0.insert(fingerprint, ());
            return Ok(true);
        }
        budget.spend(Work::FailedSignatureCheck).then_some(false).ok_or(BogusReason::TooCostly)
    }
}
