//! Checks a zone's keys against what vouches for them.

use parking_lot::Mutex;

use super::{
    RootKeys, Source,
    clock::Time,
    records::{Dnskey, KeyReference, RecordSet},
    signature::{MAX_KEYS_WITH_ONE_TAG, Verified, Verifier, ZoneKeys},
};
use crate::{lookup::BogusReason, wire::Name};

const MAX_DS_RECORDS: usize = 32;

/// The means to check key sets, and what has been learnt of the root's.
pub struct KeySetChecker {
    pub verifier: Verifier,
    pub root_keys: Mutex<RootKeys>,
}

impl KeySetChecker {
    /// The set must be signed by one of its own keys that a reference names.
    pub async fn check_keys(
        &self,
        set: &RecordSet<'_>,
        references: &[KeyReference],
        time: Time,
        source: &dyn Source,
    ) -> Result<(ZoneKeys, Verified), BogusReason> {
        let zone = set.owner;
        let keys: Vec<_> = set
            .records
            .iter()
            .filter_map(|record| Dnskey::new(&record.data))
            .filter(Dnskey::is_usable)
            .collect();
        let supported = references.iter().filter(|reference| reference.is_supported());
        // RFC 4509 section 3: beside a stronger digest, SHA-1 would only be a way around it.
        let has_stronger = supported.clone().any(|reference| {
            matches!(reference, KeyReference::Ds { .. }) && !reference.uses_sha1()
        });
        let mut named = ZoneKeys { zone: zone.clone(), keys: Vec::new() };
        for reference in supported
            .filter(|reference| !(has_stronger && reference.uses_sha1()))
            .take(MAX_DS_RECORDS)
        {
            let with_tag = keys
                .iter()
                .filter(|key| (key.tag, key.algorithm()) == reference.tag_and_algorithm());
            named.keys.extend(
                with_tag
                    .take(MAX_KEYS_WITH_ONE_TAG)
                    .find(|key| reference.matches(zone, key) && !named.keys.contains(key))
                    .cloned(),
            );
        }
        match self.verifier.verify(set, &named, time, source).await {
            Ok(verified) => Ok((ZoneKeys { zone: zone.clone(), keys }, verified)),
            Err(_) if named.keys.is_empty() => Err(BogusReason::NoMatchingKey),
            Err(BogusReason::UnknownKey) => Err(BogusReason::NoMatchingKey),
            Err(reason) => Err(reason),
        }
    }

    /// Revocations come first, since a revoked key may vouch for nothing else (RFC 5011 section 2.1).
    pub async fn check_root_keys(
        &self,
        set: &RecordSet<'_>,
        configured: &[KeyReference],
        time: Time,
        source: &dyn Source,
    ) -> Result<(ZoneKeys, Verified), BogusReason> {
        let anchors = || self.root_keys.lock().anchors(configured);
        for key in set.records.iter().filter_map(|record| Dnskey::new(&record.data)) {
            let Some(former) = key
                .before_revocation()
                .filter(|former| self.root_keys.lock().relies_on(former, configured))
            else {
                continue;
            };
            if self
                .verifier
                .verify(set, &ZoneKeys { zone: Name::root(), keys: vec![key] }, time, source)
                .await
                .is_ok()
            {
                self.root_keys.lock().revoke(&former);
            }
        }
        // A key gains trust by the host's own clock, or not at all.
        let Time::Exactly(host_time) = time else {
            return self.check_keys(set, &anchors(), time, source).await;
        };
        let (keys, verified) = self.check_keys(set, &anchors(), time, source).await?;
        self.root_keys.lock().on_key_set(
            &keys.keys,
            verified.key_tag,
            verified.ttl,
            configured,
            host_time,
        );
        Ok((keys, verified))
    }
}
