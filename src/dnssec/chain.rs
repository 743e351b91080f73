//! The chain of trust, from an anchor down to a name (RFC 4035 section 5.2).

use std::{
    future::pending,
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use futures_util::future::{Either, join, select};
use parking_lot::Mutex;

use super::{
    RootKeys, Source, TrustAnchors,
    clock::{Clock, ClockEpoch, Time},
    denial::{Denials, NoDs, is_from_across_a_cut},
    key_set::KeySetChecker,
    records::{KeyReference, RecordSet},
    signature::{Verified, Verifier, ZoneKeys},
    source::{Retries, bogus},
};
use crate::{
    lookup::{BogusReason, Expiring, Failure, NameCache, Progress, SingleFlight, ZoneFault},
    wire::{Name, Question, Record, RecordType, Response},
};

const CACHE_BYTES: usize = 4 << 20;
const MAX_TTL: u32 = 86_400;
/// For so many seconds, a zone whose keys are bogus is not asked again (RFC 9520 section 3.4).
const BOGUS_TTL: u32 = 3;
/// For keys that another lookup is fetching.
const PATIENCE: Duration = Duration::from_secs(1);
/// No proof needs more sets than this.
const MAX_PROOF_SETS: usize = 12;
const MAX_PROOF_SIGNATURES: usize = 16;

/// The state of the zone that a name is in.
#[derive(Clone, Debug)]
pub enum Trust {
    Secure(Arc<ZoneKeys>),
    /// Secure, and the name does not exist in it, so no zone starts further down.
    Absent(Arc<ZoneKeys>),
    Insecure,
}

pub type Link = Result<Expiring<Trust>, Failure>;

/// What the parent says of a name.
enum Cut {
    Signed(Vec<KeyReference>),
    Unsigned(NoDs),
}

/// The anchors, and what has been validated below them.
pub struct TrustChain {
    pub anchors: TrustAnchors,
    pub keys: KeySetChecker,
    pub clock: Clock,
    known: NameCache<(ClockEpoch, Result<Trust, Failure>)>,
    /// Each waits only for those of its ancestors, so none can wait for itself. With the address of
    /// a lookup's progress, it is shared within that lookup alone.
    under_way: SingleFlight<(Name, ClockEpoch, Option<usize>), Link>,
}

fn lasting<V>(value: V, ttl: u32, source: &dyn Source) -> Expiring<V> {
    Expiring { value, expires: source.now() + Duration::from_secs(ttl.min(MAX_TTL).into()) }
}

impl TrustChain {
    pub fn new(anchors: TrustAnchors, root_keys: RootKeys) -> Self {
        let root_keys = Mutex::new(root_keys.under(anchors.of(&Name::root())));
        Self {
            anchors,
            keys: KeySetChecker { verifier: Verifier::new(), root_keys },
            clock: Clock::default(),
            known: NameCache::new(CACHE_BYTES),
            under_way: SingleFlight::default(),
        }
    }

    pub fn root_anchors(&self) -> Vec<KeyReference> {
        self.keys.root_keys.lock().anchors(self.anchors.of(&Name::root()))
    }

    pub fn time(&self, source: &dyn Source) -> (Time, ClockEpoch) {
        self.clock.read(source.unix_time(), source.now())
    }

    pub async fn verify(
        &self,
        set: &RecordSet<'_>,
        keys: &ZoneKeys,
        source: &dyn Source,
    ) -> Result<Verified, BogusReason> {
        self.keys.verifier.verify(set, keys, self.time(source).0, source).await
    }

    pub fn forget(&self, zone: &Name) {
        self.known.forget(zone);
    }

    pub fn forget_root_keys(&self) {
        self.known.remove(&Name::root());
    }

    pub fn cached(&self, name: &[u8], source: &dyn Source) -> Option<Link> {
        let Expiring { value: (epoch, value), expires } = self.known.get(name, source.now())?;
        (epoch == self.time(source).1).then(|| value.map(|value| Expiring { value, expires }))
    }

    pub fn is_known(&self, zone: &Name, source: &dyn Source) -> bool {
        self.cached(zone.wire(), source).is_some()
    }

    /// Goes down from the closest name whose state is known, a label at a time.
    pub async fn trust_at(&self, name: &Name, source: &dyn Source) -> Link {
        let Some(anchor) = self.anchors.closest(name) else {
            return Ok(lasting(Trust::Insecure, MAX_TTL, source));
        };
        // A parent that was trusted by one clock must not vouch for a child under the next.
        let (_, epoch) = self.time(source);
        let mut ancestors = name.suffixes().zip((anchor.label_count()..=name.label_count()).rev());
        let (mut trust, known) = match ancestors
            .find_map(|(suffix, labels)| Some((self.cached(suffix, source)?, labels)))
        {
            Some((trust, labels)) => (trust?, labels),
            None => (
                self.once(anchor, epoch, source, || Box::pin(self.at_anchor(anchor, source)))
                    .await?,
                anchor.label_count(),
            ),
        };
        for child in (known + 1..=name.label_count()).map(|labels| name.ancestor(labels)) {
            if !matches!(trust.value, Trust::Secure(_)) {
                break;
            }
            trust = self
                .once(&child, epoch, source, || Box::pin(self.below(&trust, &child, None, source)))
                .await?;
        }
        Ok(trust)
    }

    /// For a zone that a referral has called signed. Its keys are asked for at once, while its
    /// parent's may still be on their way.
    pub async fn prefetch(&self, zone: Name, source: &dyn Source) {
        let Some(parent) = zone
            .parent()
            .filter(|_| self.anchors.closest(&zone).is_some_and(|anchor| *anchor != zone))
        else {
            return drop(self.trust_at(&zone, source).await);
        };
        let establish = || async {
            let question = Question::new(zone.clone(), RecordType::DNSKEY);
            let retries = Retries::new(source, &question);
            let (above, keys) = join(self.trust_at(&parent, source), retries.fetch()).await;
            self.below(&above?, &zone, keys.ok(), source).await
        };
        drop(self.shared(&zone, self.time(source).1, source, establish).await);
    }

    /// An early attempt may have failed because it set out before the way was known, so it is
    /// followed by one more, unless it has found that no transport brings the answer.
    async fn once<F: Future<Output = Link>>(
        &self,
        name: &Name,
        epoch: ClockEpoch,
        source: &dyn Source,
        establish: impl Fn() -> F,
    ) -> Link {
        let Progress { deadline, failure_so_far, .. } = source.progress();
        let _waiting = failure_so_far.pending(Failure::InZone(name.clone(), ZoneFault::OutOfTime));
        let (begun, has_tried) = (source.now(), AtomicBool::new(false));
        let attempt = || {
            has_tried.store(true, Relaxed);
            establish()
        };
        let link = match self.shared(name, epoch, source, &attempt).await {
            Err(first) if !has_tried.load(Relaxed) && !first.is_too_large() => self
                .shared(name, epoch, source, &attempt)
                .await
                .map_err(|second| second.or_more_telling(first)),
            link => link,
        };
        link.inspect(|_| deadline.on_progress(begun, source.now()))
    }

    /// Another lookup's attempt buys this one no time, and tells it nothing if it is held up. So
    /// that is waited for only briefly, and then has one of this lookup's own beside it.
    async fn shared<F: Future<Output = Link>>(
        &self,
        name: &Name,
        epoch: ClockEpoch,
        source: &dyn Source,
        establish: impl Fn() -> F,
    ) -> Link {
        let is_own = AtomicBool::new(false);
        let attempt = || {
            is_own.store(true, Relaxed);
            self.cached_or(name, epoch, source, &establish)
        };
        let with_others = || async {
            let has_second = AtomicBool::new(false);
            let first =
                pin!(self.under_way.run((name.clone(), epoch, None), source.now(), &attempt));
            let second = async {
                source.sleep(PATIENCE).await;
                if is_own.load(Relaxed) {
                    return pending().await;
                }
                has_second.store(true, Relaxed);
                attempt().await
            };
            match select(first, Box::pin(second)).await {
                Either::Left((Err(_), second)) if has_second.load(Relaxed) => second.await,
                first_to_end => first_to_end.factor_first().0,
            }
        };
        let lookup = std::ptr::from_ref(source.progress()).addr();
        self.under_way.run((name.clone(), epoch, Some(lookup)), source.now(), with_others).await
    }

    async fn cached_or<F: Future<Output = Link>>(
        &self,
        name: &Name,
        epoch: ClockEpoch,
        source: &dyn Source,
        establish: impl FnOnce() -> F,
    ) -> Link {
        if let Some(known) = self.cached(name.wire(), source) {
            return known;
        }
        let link = establish().await;
        match &link {
            Ok(Expiring { value, expires }) => {
                let bytes = match value {
                    Trust::Secure(keys) | Trust::Absent(keys) => {
                        keys.keys.iter().map(|key| 64 + key.data().len()).sum()
                    }
                    Trust::Insecure => 0,
                };
                self.known.insert(
                    name.clone(),
                    Expiring { value: (epoch, Ok(value.clone())), expires: *expires },
                    bytes,
                );
            }
            // The lookup may have spent its budget elsewhere, which is not this zone's fault.
            Err(failure) if failure.is_too_costly() => {}
            Err(failure) if failure.is_dnssec_failure() => self.known.insert(
                name.clone(),
                lasting((epoch, Err(failure.clone())), BOGUS_TTL, source),
                0,
            ),
            Err(_) => {}
        }
        link
    }

    async fn at_anchor(&self, zone: &Name, source: &dyn Source) -> Link {
        self.fetch_keys(zone, self.anchors.of(zone), None, source).await
    }

    /// The state at `child`, one label below a name whose state is `above`.
    async fn below(
        &self,
        above: &Expiring<Trust>,
        child: &Name,
        early_keys: Option<Response>,
        source: &dyn Source,
    ) -> Link {
        let Trust::Secure(parent) = &above.value else { return Ok(above.clone()) };
        let question = Question::new(child.clone(), RecordType::DS);
        let mut retries = Retries::new(source, &question);
        retries.accepts_referral = true;
        let (cut, ttl) = loop {
            let response = retries.fetch().await?;
            match self.check_ds(&response, child, parent, source).await {
                Ok(checked) => break checked,
                Err(reason) => retries.reject(response.source, bogus(&parent.zone, reason))?,
            }
        };
        let trust = match cut {
            Cut::Signed(references) => {
                self.fetch_keys(child, &references, early_keys, source).await?
            }
            Cut::Unsigned(NoDs::UnsignedDelegation) => lasting(Trust::Insecure, ttl, source),
            Cut::Unsigned(NoDs::NoZoneCut | NoDs::CompactDenial) => above.clone(),
            Cut::Unsigned(NoDs::NoSuchName) => {
                lasting(Trust::Absent(Arc::clone(parent)), BOGUS_TTL, source)
            }
        };
        Ok(Expiring {
            expires: trust.expires.min(above.expires).min(lasting((), ttl, source).expires),
            ..trust
        })
    }

    /// For how long `response` proves that `child` does not exist, if it does.
    pub async fn denial_of(
        &self,
        child: &Name,
        response: &Response,
        parent: &ZoneKeys,
        source: &dyn Source,
    ) -> Result<Option<u32>, BogusReason> {
        let (cut, ttl) = self.check_ds(response, child, parent, source).await?;
        let is_denied = match cut {
            Cut::Unsigned(NoDs::CompactDenial) => true,
            // A wildcard may answer for it all the same.
            Cut::Unsigned(NoDs::NoSuchName) => {
                let proofs = self.verified_proofs(&response.proof, parent, source).await?;
                Denials::new(&parent.zone, &proofs, source.budget()).name_error(child).is_ok()
            }
            _ => false,
        };
        Ok(is_denied.then_some(ttl))
    }

    async fn check_ds(
        &self,
        response: &Response,
        child: &Name,
        parent: &ZoneKeys,
        source: &dyn Source,
    ) -> Result<(Cut, u32), BogusReason> {
        if let Some(set) = RecordSet::find(&response.answer, child, RecordType::DS) {
            let ttl = self.verify(&set, parent, source).await?.ttl;
            return Ok((
                Cut::Signed(
                    set.records.iter().filter_map(|record| KeyReference::new(record)).collect(),
                ),
                ttl,
            ));
        }
        let alias = match RecordSet::find(&response.answer, child, RecordType::CNAME) {
            Some(set) => Some(self.verify(&set, parent, source).await?),
            None => None,
        };
        if let Some(Verified { ttl, wildcard_parent: None, .. }) = alias {
            return Ok((Cut::Unsigned(NoDs::NoZoneCut), ttl));
        }
        // A wildcard's alias could be replayed for any name, so only the proofs beside it count.
        let proofs = self.verified_proofs(&response.proof, parent, source).await?;
        let mut denials = Denials::new(&parent.zone, &proofs, source.budget());
        if denials.is_costly() {
            source.take_turn().await;
        }
        Ok((
            Cut::Unsigned(denials.no_ds(child)?),
            proofs.iter().map(|record| record.ttl).min().unwrap_or(0),
        ))
    }

    /// The NSEC and NSEC3 sets that the zone has signed, with the TTLs that their signatures allow.
    pub async fn verified_proofs(
        &self,
        records: &[Record],
        keys: &ZoneKeys,
        source: &dyn Source,
    ) -> Result<Vec<Record>, BogusReason> {
        let own: Vec<_> = records
            .iter()
            .filter(|record| !is_from_across_a_cut(record, records, &keys.zone))
            .cloned()
            .collect();
        let mut sets = RecordSet::group(&own);
        sets.retain(|set| {
            set.kind != RecordType::SOA
                && set.records.iter().all(|record| record.data == set.records[0].data)
                && set.signatures.iter().any(|signature| signature.signer == keys.zone)
        });
        let mut verified = Vec::new();
        for set in sets.iter_mut().take(MAX_PROOF_SETS) {
            set.records.truncate(1);
            set.signatures.retain(|signature| signature.signer == keys.zone);
            set.signatures.truncate(MAX_PROOF_SIGNATURES);
            verified.extend(set.to_records(self.verify(set, keys, source).await?.ttl));
        }
        Ok(verified)
    }

    async fn fetch_keys(
        &self,
        zone: &Name,
        references: &[KeyReference],
        mut early: Option<Response>,
        source: &dyn Source,
    ) -> Link {
        if !references.iter().any(KeyReference::is_supported) {
            return Ok(lasting(Trust::Insecure, MAX_TTL, source));
        }
        let question = Question::new(zone.clone(), RecordType::DNSKEY);
        let mut retries = Retries::new(source, &question);
        loop {
            let response = match early.take() {
                Some(response) => response,
                None => retries.fetch().await?,
            };
            let (time, _) = self.time(source);
            let checked = match RecordSet::find(&response.answer, zone, RecordType::DNSKEY) {
                Some(set) if zone.is_root() => {
                    self.keys.check_root_keys(&set, self.anchors.of(zone), time, source).await
                }
                Some(set) => self.keys.check_keys(&set, references, time, source).await,
                None => Err(BogusReason::NoMatchingKey),
            };
            match checked {
                Ok((keys, verified)) => {
                    return Ok(lasting(Trust::Secure(Arc::new(keys)), verified.ttl, source));
                }
                Err(reason) => retries.reject(response.source, bogus(zone, reason))?,
            }
        }
    }
}
