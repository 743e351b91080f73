//! Asks the root whether this host's clock is behind.

use crate::{
    dnssec::{
        Source,
        chain::TrustChain,
        clock::Time,
        records::RecordSet,
        source::{Retries, bogus},
    },
    lookup::BogusReason,
    wire::{Name, Question, RecordType, Response},
};

/// Signatures that had expired by `not_before` prove nothing.
pub async fn check_clock(chain: &TrustChain, not_before: u64, source: &dyn Source) {
    if chain.anchors.closest(&Name::root()).is_none() || !chain.clock.wants_check(source.now()) {
        return;
    }
    let time = Time::AtLeast(chain.time(source).0.earliest().max(not_before));
    let inception = proven_time(chain, time, source).await;
    if chain.clock.on_check(inception, source.unix_time(), source.now()) {
        chain.keys.root_keys.lock().restart_recent_timers();
    }
}

fn set_of(response: &Response, kind: RecordType) -> Result<RecordSet<'_>, BogusReason> {
    RecordSet::find(&response.answer, &Name::root(), kind).ok_or(BogusReason::SignatureMissing)
}

/// The inception of the root's SOA. That of its key set proves nothing, being signed months ahead.
async fn proven_time(chain: &TrustChain, time: Time, source: &dyn Source) -> Option<u64> {
    let (root, anchors) = (Name::root(), chain.root_anchors());
    let [for_keys, for_soa] =
        [RecordType::DNSKEY, RecordType::SOA].map(|kind| Question::new(root.clone(), kind));
    let check_keys = async |response: &Response, time| {
        chain.keys.check_keys(&set_of(response, RecordType::DNSKEY)?, &anchors, time, source).await
    };
    let mut retries = Retries::new(source, &for_keys);
    let (key_set, keys) = loop {
        let response = retries.fetch().await.ok()?;
        match check_keys(&response, time).await {
            Ok((keys, _)) => break (response, keys),
            Err(reason) => retries.reject(response.source, bogus(&root, reason)).ok()?,
        }
    };
    let check_soa = async |response: &Response| {
        chain.keys.verifier.verify(&set_of(response, RecordType::SOA)?, &keys, time, source).await
    };
    let mut retries = Retries::new(source, &for_soa);
    let inception = loop {
        let response = retries.fetch().await.ok()?;
        match check_soa(&response).await {
            Ok(verified) => break verified.inception,
            Err(reason) => retries.reject(response.source, bogus(&root, reason)).ok()?,
        }
    };
    // A key that was retired long ago, and has since been broken, must not set the time at will.
    check_keys(&key_set, Time::AtLeast(inception)).await.ok()?;
    Some(inception)
}
