//! Asks the root whether this host's clock is behind.

use crate::{
    dnssec::{Source, chain::TrustChain, clock::Time, records::RecordSet, source::Retries},
    wire::{Name, Question, RecordType},
};

pub async fn check_clock(chain: &TrustChain, source: &dyn Source) {
    if chain.anchors.closest(&Name::root()).is_none() || !chain.clock.wants_check(source.now()) {
        return;
    }
    let inception = proven_time(chain, source).await;
    if chain.clock.on_check(inception, source.unix_time(), source.now()) {
        chain.keys.root_keys.lock().restart_recent_timers();
    }
}

/// The inception of the root's SOA. That of its key set proves nothing, being signed months ahead.
async fn proven_time(chain: &TrustChain, source: &dyn Source) -> Option<u64> {
    let root = Name::root();
    let fetch =
        async |kind| Retries::new(source, &Question::new(root.clone(), kind)).fetch().await.ok();
    let (keys, soa) =
        futures_util::future::join(fetch(RecordType::DNSKEY), fetch(RecordType::SOA)).await;
    let (keys, soa, anchors) = (keys?, soa?, chain.root_anchors());
    let keys = RecordSet::find(&keys.answer, &root, RecordType::DNSKEY)?;
    let soa = RecordSet::find(&soa.answer, &root, RecordType::SOA)?;
    let time = Time::AtLeast(chain.time(source).0.earliest());
    let (zone_keys, _) = chain.keys.check_keys(&keys, &anchors, time, source).await.ok()?;
    let inception =
        chain.keys.verifier.verify(&soa, &zone_keys, time, source).await.ok()?.inception;
    // A key that was retired long ago, and has since been broken, must not set the time at will.
    chain.keys.check_keys(&keys, &anchors, Time::AtLeast(inception), source).await.ok()?;
    Some(inception)
}
