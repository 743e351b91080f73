//! Whether a forwarded zone is a private one, which no chain of trust can reach.

use std::{
    collections::HashMap,
    pin::pin,
    time::{Duration, Instant},
};

use futures_util::future::{Either, select};
use parking_lot::Mutex;

use crate::{
    dnssec::{
        Source,
        chain::{Trust, TrustChain},
        source::{Retries, bogus},
    },
    lookup::{Expiring, Failure},
    wire::{Name, Question, RecordType},
};

/// The least and the most seconds for which a finding stands.
const LIFETIME: (u32, u32) = (5, 3600);
/// For the public DNS, before an earlier finding is used. A LAN's names must outlast its uplink.
const PATIENCE: Duration = Duration::from_secs(1);
/// For so long a denial stands without a new proof, which anyone on the path can hold back.
const GRACE: Duration = Duration::from_secs(7 * 86_400);

/// What the public DNS says of a forwarded zone's name.
#[derive(Clone, Copy, PartialEq, Eq)]
enum PublicName {
    Denied { proven_at: Instant },
    NotDenied,
}

/// The findings, for as many zones as the config has.
#[derive(Default)]
pub struct PrivateZones(Mutex<HashMap<Name, Expiring<PublicName>>>);

impl PrivateZones {
    pub fn forget(&self, zone: &Name) {
        self.0.lock().retain(|other, _| !other.is_within(zone));
    }

    /// Whether `name` is in a forwarded zone that a validated proof denies.
    pub async fn hold(
        &self,
        name: &Name,
        chain: &TrustChain,
        source: &dyn Source,
    ) -> Result<bool, Failure> {
        let Some(zone) = chain.anchors.forwarded_zone(name) else { return Ok(false) };
        let earlier = self.0.lock().get(zone).cloned();
        let (found, ttl) = match earlier {
            Some(known) if source.now() < known.expires => {
                return Ok(known.value != PublicName::NotDenied);
            }
            Some(Expiring { value: PublicName::Denied { proven_at }, .. })
                if source.now() < proven_at + GRACE =>
            {
                match select(pin!(ask_the_public(zone, chain, source)), source.sleep(PATIENCE))
                    .await
                {
                    Either::Left((Ok(found), _)) => found,
                    _ => (PublicName::Denied { proven_at }, 0),
                }
            }
            _ => ask_the_public(zone, chain, source).await?,
        };
        let expires = source.now() + Duration::from_secs(ttl.clamp(LIFETIME.0, LIFETIME.1).into());
        self.0.lock().insert(zone.clone(), Expiring { value: found, expires });
        Ok(found != PublicName::NotDenied)
    }
}

/// Goes down a label at a time, until one is denied or the chain of trust ends.
async fn ask_the_public(
    zone: &Name,
    chain: &TrustChain,
    source: &dyn Source,
) -> Result<(PublicName, u32), Failure> {
    let anchor_labels = chain.anchors.closest(zone).map_or(zone.label_count(), Name::label_count);
    for labels in anchor_labels..zone.label_count() {
        let Trust::Secure(parent) = chain.trust_at(&zone.ancestor(labels), source).await?.value
        else {
            break;
        };
        let child = zone.ancestor(labels + 1);
        let denial_by = async |asked: Name| {
            let question = Question::new(asked, RecordType::DS);
            let mut retries = Retries::new(source, &question);
            loop {
                let response = retries.fetch().await?;
                match chain.denial_of(&child, &response, &parent, source).await {
                    Ok(denial) => return Ok::<_, Failure>(denial),
                    Err(reason) => retries.reject(response.source, bogus(&parent.zone, reason))?,
                }
            }
        };
        let denial = match (denial_by(child.clone()).await, successor(&child)) {
            // A router that is also the upstream answers for its own domain, with no proof. The
            // NSEC record that covers the next name says as much of this one.
            (Err(failure), Some(next)) => denial_by(next).await.map_err(|_| failure),
            (denial, _) => denial,
        };
        if let Some(ttl) = denial? {
            return Ok((PublicName::Denied { proven_at: source.now() }, ttl));
        }
    }
    Ok((PublicName::NotDenied, LIFETIME.1))
}

/// A sibling that sorts right behind `name`, and that no host has, since it ends in a hyphen.
fn successor(name: &Name) -> Option<Name> {
    let mut labels: Vec<_> = name.labels().map(<[u8]>::to_vec).collect();
    labels.first_mut()?.push(b'-');
    Name::from_labels(labels)
}
