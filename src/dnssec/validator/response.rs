//! Checks each record set of one response, and its denial.

use std::sync::Arc;

use super::private::PrivateZones;
use crate::{
    dnssec::{
        Source,
        chain::{Trust, TrustChain},
        denial::{DenialCache, Denials, Security},
        records::RecordSet,
        signature::ZoneKeys,
        source::bogus,
    },
    lookup::{BogusReason, Failure},
    wire::{ChainEnd, Name, Question, Rcode, Record, RecordType, Response},
};

/// Each needs its proof checked, even where the signatures are known to be good.
const MAX_WILDCARD_SETS: usize = 12;

/// Why a response is not accepted.
pub enum Rejection {
    /// Another server's copy may be better.
    Data(Failure),
    /// The keys cannot be had, whatever the data.
    Chain(Failure),
}

/// A name of the zone that holds the records of this name and type. DS is the parent's.
pub fn holder(name: &Name, kind: RecordType) -> Name {
    name.parent().filter(|_| kind == RecordType::DS).unwrap_or_else(|| name.clone())
}

fn rejected(keys: &ZoneKeys) -> impl Fn(BogusReason) -> Rejection {
    |reason| Rejection::Data(bogus(&keys.zone, reason))
}

/// One response, and the means to check it.
pub struct ResponseCheck<'a> {
    pub chain: &'a TrustChain,
    /// `None` if no proofs are to be kept.
    pub denials: Option<&'a DenialCache>,
    pub private: &'a PrivateZones,
    pub source: &'a dyn Source,
    pub question: &'a Question,
    pub response: &'a Response,
}

impl ResponseCheck<'_> {
    /// Returns the records that have been checked, and no others.
    pub async fn run(&self) -> Result<Response, Rejection> {
        let Response { rcode, ending, .. } = self.response;
        let mut checked = Response {
            rcode: *rcode,
            ending: ending.clone(),
            authentic: true,
            ..Response::default()
        };
        let result = self.check(&mut checked).await;
        let target = checked.last_name(self.question);
        match result {
            // Servers botch the proofs for an alias's target, and get them right if asked for it.
            Err(Rejection::Data(failure))
                if target != self.question.name && !failure.is_too_costly() =>
            {
                (checked.rcode, checked.ending) = (Rcode::NOERROR, ChainEnd::Dangling(target))
            }
            result => result?,
        }
        checked.limit_ttls_to_proofs();
        Ok(checked)
    }

    /// A set joins `checked` only once it has passed.
    async fn check(&self, checked: &mut Response) -> Result<(), Rejection> {
        let Response { rcode, ending, answer, .. } = self.response;
        let mut sets = RecordSet::group(answer);
        let is_expanded = |set: &RecordSet<'_>| {
            set.signatures.iter().any(|signature| signature.record.signs_an_expansion())
        };
        if self.question.kind == RecordType::ANY {
            // A wildcard's own NSEC record says nothing of the name that it stands in for.
            sets.retain(|set| set.kind != RecordType::NSEC || !is_expanded(set));
        }
        if let Some(excess) = sets.iter().filter(|set| is_expanded(set)).nth(MAX_WILDCARD_SETS) {
            return Err(Rejection::Data(bogus(excess.owner, BogusReason::TooCostly)));
        }
        for set in &sets {
            checked.authentic &= self.check_set(set, checked).await? == Security::Secure;
        }
        let last_name = self.response.last_name(self.question);
        let is_overflow = *rcode == Rcode::YXDOMAIN
            && self.dname_above(&last_name, checked).is_some_and(|(_, target)| target.is_none());
        match ending {
            // Signatures are not signed, so a set of them can be neither checked nor vouched for.
            ChainEnd::Data if self.question.kind == RecordType::RRSIG => {
                (checked.answer, checked.rcode, checked.authentic) =
                    (answer.clone(), Rcode::NOERROR, false)
            }
            ChainEnd::Data if sets.iter().any(|set| *set.owner == last_name) => {
                checked.rcode = Rcode::NOERROR
            }
            ChainEnd::Dangling(target)
                if *target == last_name && last_name != self.question.name => {}
            ChainEnd::Circular => {}
            _ if is_overflow => {}
            _ => {
                checked.authentic &=
                    self.check_denial(&last_name, checked).await? == Security::Secure
            }
        }
        Ok(())
    }

    /// The keys of the zone that claims to hold `holder`, or else of the zone that does. `None` if
    /// that is insecure. A forged claim gains nothing: it must name an ancestor, under the same
    /// anchor, and below an insecure ancestor all is insecure.
    async fn keys<'s>(
        &self,
        holder: &Name,
        signed: impl IntoIterator<Item = &'s RecordSet<'s>>,
    ) -> Result<Option<Arc<ZoneKeys>>, Rejection> {
        let Some(anchor) = self.chain.anchors.closest(holder) else { return Ok(None) };
        let signers: Vec<_> = signed
            .into_iter()
            .flat_map(|set| &set.signatures)
            .map(|signature| &signature.signer)
            .collect();
        let possible = signers
            .into_iter()
            .filter(|signer| holder.is_within(signer) && signer.is_within(anchor));
        let claimed = possible.max_by_key(|signer| signer.wire().len());
        if self.private.hold(holder, self.chain, self.source).await.map_err(Rejection::Chain)? {
            return Ok(None);
        }
        Ok(
            match self
                .chain
                .trust_at(claimed.unwrap_or(holder), self.source)
                .await
                .map_err(Rejection::Chain)?
                .value
            {
                Trust::Secure(keys) | Trust::Absent(keys) => Some(keys),
                Trust::Insecure => None,
            },
        )
    }

    /// A DNAME that has been checked and applies to `name`, with the name that it makes of it. One
    /// above the name's trust anchor has no say.
    fn dname_above<'r>(
        &self,
        name: &Name,
        checked: &'r Response,
    ) -> Option<(&'r Record, Option<Name>)> {
        let anchor = self.chain.anchors.closest(name);
        let applies = |dname: &&Record| {
            dname.kind == RecordType::DNAME
                && name.is_below(&dname.owner)
                && anchor
                    .is_none_or(|anchor| self.chain.anchors.closest(&dname.owner) == Some(anchor))
        };
        let dname =
            checked.answer.iter().filter(applies).min_by_key(|dname| dname.owner.wire().len())?;
        Some((dname, name.rebased(&dname.owner, &dname.target()?)))
    }

    async fn check_set(
        &self,
        set: &RecordSet<'_>,
        checked: &mut Response,
    ) -> Result<Security, Rejection> {
        // A CNAME that follows from a DNAME is as secure as that (RFC 6672 section 5.3.1).
        if let ([cname], RecordType::CNAME) = (set.records.as_slice(), set.kind)
            && let Some((dname, target @ Some(_))) = self.dname_above(set.owner, checked)
            && target == cname.target()
        {
            checked.answer.push(Record { ttl: dname.ttl, ..(*cname).clone() });
            return Ok(Security::Secure);
        }
        // An alias in place of DS records must be the parent's too.
        let kind = if self.question.kind == RecordType::DS && set.kind == RecordType::CNAME {
            RecordType::DS
        } else {
            set.kind
        };
        let Some(keys) = self.keys(&holder(set.owner, kind), [set]).await? else {
            checked.answer.extend(set.to_records(u32::MAX));
            return Ok(Security::Insecure);
        };
        let verified = self.chain.verify(set, &keys, self.source).await.map_err(rejected(&keys))?;
        let mut security = Security::Secure;
        if let Some(parent) = verified.wildcard_parent {
            let proofs = self.proofs(&keys).await?;
            let mut denials = Denials::new(&keys.zone, &proofs, self.source.budget());
            security = denials.wildcard_expansion(set.owner, &parent).map_err(rejected(&keys))?;
            // The others are the target's. If none was looked at, the client must judge them all.
            let is_own =
                |record: &&Record| denials.used.is_empty() || denials.used.contains(&&record.owner);
            add_new(&mut checked.proof, proofs.iter().filter(is_own).cloned().collect());
        }
        checked.answer.extend(set.to_records(verified.ttl));
        Ok(security)
    }

    async fn proofs(&self, keys: &ZoneKeys) -> Result<Vec<Record>, Rejection> {
        let proofs = self
            .chain
            .verified_proofs(&self.response.proof, keys, self.source)
            .await
            .map_err(rejected(keys))?;
        if Denials::new(&keys.zone, &proofs, self.source.budget()).is_costly() {
            self.source.take_turn().await;
        }
        Ok(proofs)
    }

    async fn check_denial(
        &self,
        name: &Name,
        checked: &mut Response,
    ) -> Result<Security, Rejection> {
        let sets = RecordSet::group(&self.response.proof);
        let soa = sets.iter().find(|set| set.kind == RecordType::SOA);
        // The other proofs may be for a wildcard earlier in the chain, in another zone.
        let claims = soa.map_or(sets.as_slice(), std::slice::from_ref);
        let Some(keys) = self.keys(&holder(name, self.question.kind), claims).await? else {
            add_new(&mut checked.proof, self.response.proof.clone());
            return Ok(Security::Insecure);
        };
        let mut records = Vec::new();
        if let Some(soa) = soa {
            let verified =
                self.chain.verify(soa, &keys, self.source).await.map_err(rejected(&keys))?;
            records.extend(soa.to_records(verified.ttl));
        }
        records.extend(self.proofs(&keys).await?);
        let mut denials = Denials::new(&keys.zone, &records, self.source.budget());
        let proven = match checked.rcode {
            Rcode::NOERROR => denials.no_data(name, self.question.kind),
            // The code is not signed, and some servers give it for an empty non-terminal.
            Rcode::NXDOMAIN => denials.name_error(name).or_else(|reason| {
                checked.rcode = Rcode::NOERROR;
                if denials.may_stand_for_name_error() {
                    denials.no_data(name, self.question.kind)
                } else {
                    Err(reason)
                }
            }),
            _ => Err(BogusReason::ProofMissing),
        };
        let security = proven.map_err(rejected(&keys))?;
        if let (Some(cache), Security::Secure) = (self.denials, security) {
            cache.keep(&keys.zone, checked.rcode, &records, self.source.now());
        }
        checked.ending = ChainEnd::Negative;
        add_new(&mut checked.proof, records);
        Ok(security)
    }
}

fn add_new(records: &mut Vec<Record>, mut more: Vec<Record>) {
    more.retain(|new| {
        !records
            .iter()
            .any(|old| (&old.owner, old.kind, &old.data) == (&new.owner, new.kind, &new.data))
    });
    records.extend(more);
}
