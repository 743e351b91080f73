//! Answers denials from the proofs of earlier ones (RFC 8198), and so for every name below one
//! that does not exist (RFC 8020).
//!
//! A signature shows who made a proof, and not that it is true beyond the question that it came
//! with. Load balancers get the rest wrong, and so a proof is used only as far as is safe:
//!
//! - One that was made for a question is never kept, nor one that denies every name in its zone.
//! - Its span counts only if it has come with NXDOMAIN.
//! - Its types count only for NSEC, and only if it lists A or marks a delegation.

use std::{
    collections::{BTreeMap, HashMap, VecDeque},
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;

use super::{
    Denials, Security,
    nsec::Nsec,
    nsec3::{Nsec3, Nsec3Parameters},
    types::TypeBitmap,
};
use crate::{
    dnssec::records::RecordSet,
    lookup::WorkBudget,
    wire::{Name, Question, Rcode, Record, RecordType, Response},
};

const MAX_BYTES: usize = 4 << 20;
/// Of a set with its signatures. Those that are larger are no usual proofs.
const MAX_SET_BYTES: usize = 4096;
/// What a zone costs beside its proofs: its SOA, and its share of the tables.
const ZONE_BYTES: usize = MAX_SET_BYTES / 2;
/// Each miss pays for its hashes, so they must be few and cheap.
const MAX_ITERATIONS: u16 = 10;
const MAX_LABELS_BELOW_APEX: usize = 4;
/// As for any denial.
const MAX_TTL: u32 = 3600;

/// A validated set, with its signatures.
#[derive(Clone)]
struct StoredSet {
    records: Arc<[Record]>,
    expires: Instant,
    has_denied_a_name: bool,
}

impl StoredSet {
    fn bytes(&self) -> usize {
        self.records.iter().map(Record::heap_size).sum()
    }

    fn remaining(&self, now: Instant) -> impl Iterator<Item = Record> {
        let ttl = self.expires.saturating_duration_since(now).as_secs() as u32;
        self.records
            .iter()
            .filter(move |_| ttl > 0)
            .map(move |record| Record { ttl, ..record.clone() })
    }
}

struct ZoneProofs {
    soa: StoredSet,
    nsec3: Option<Nsec3Parameters>,
    /// In the zone's order, of names or of hashes.
    proofs: BTreeMap<Vec<u8>, StoredSet>,
}

#[derive(Default)]
struct Proofs {
    zones: HashMap<Name, ZoneProofs>,
    oldest_first: VecDeque<(Name, Vec<u8>)>,
    bytes: usize,
}

/// The validated NSEC and NSEC3 records of recent denials.
#[derive(Default)]
pub struct DenialCache(Mutex<Proofs>);

impl Proofs {
    fn evict(&mut self, zone: &Name, position: &[u8]) {
        let Some(known) = self.zones.get_mut(zone) else { return };
        self.bytes -= known.proofs.remove(position).map_or(0, |set| set.bytes());
        if known.proofs.is_empty() {
            self.zones.remove(zone);
            self.bytes -= ZONE_BYTES;
        }
    }
}

impl DenialCache {
    /// `records` are the zone's SOA and proofs, validated.
    pub fn keep(&self, zone: &Name, rcode: Rcode, records: &[Record], now: Instant) {
        let is_doubtful =
            |record: &Record| match (Nsec::new(record, zone), Nsec3::new(record, zone)) {
                (Some(nsec), _) => nsec.is_minimal() || nsec.next == *nsec.owner,
                (_, Some(nsec3)) => nsec3.is_minimal() || rcode != Rcode::NXDOMAIN,
                (None, None) => false,
            };
        if records.iter().any(is_doubtful) {
            return;
        }
        let Some(soa) = RecordSet::find(records, zone, RecordType::SOA) else { return };
        let store = |set: &RecordSet<'_>| {
            let ttl = set.records[0].ttl.min(soa.records[0].ttl).min(MAX_TTL);
            let stored = StoredSet {
                records: set.to_records(ttl).collect(),
                expires: now + Duration::from_secs(ttl.into()),
                has_denied_a_name: rcode == Rcode::NXDOMAIN,
            };
            Some(stored).filter(|stored| stored.bytes() <= MAX_SET_BYTES)
        };
        let (Some(stored_soa), mut all) = (store(&soa), self.0.lock()) else { return };
        for set in RecordSet::group(records) {
            let (position, nsec3) = match (set.kind, Nsec3::new(set.records[0], zone)) {
                (RecordType::NSEC, _) => (set.owner.canonical_order(), None),
                (_, Some(nsec3)) if nsec3.parameters.iterations <= MAX_ITERATIONS => {
                    (nsec3.owner.into(), Some(nsec3.parameters))
                }
                _ => continue,
            };
            let Some(stored) = store(&set) else { continue };
            let Proofs { zones, oldest_first, bytes } = &mut *all;
            *bytes += stored.bytes() + if zones.contains_key(zone) { 0 } else { ZONE_BYTES };
            let proofs = zones.remove(zone).map(|known| known.proofs).unwrap_or_default();
            let known = zones.entry(zone.clone()).or_insert(ZoneProofs {
                soa: stored_soa.clone(),
                nsec3,
                proofs,
            });
            match known.proofs.insert(position.clone(), stored) {
                Some(former) => *bytes -= former.bytes(),
                None => oldest_first.push_back((zone.clone(), position)),
            }
        }
        while all.bytes > MAX_BYTES
            && let Some((zone, position)) = all.oldest_first.pop_front()
        {
            all.evict(&zone, &position);
        }
    }

    /// A secure denial for `question`, from a zone at or below the trust `anchor`.
    pub fn answer(
        &self,
        question: &Question,
        holder: &Name,
        anchor: &Name,
        now: Instant,
    ) -> Option<Response> {
        let name = &question.name;
        let (zone, nsec3) = {
            let all = self.0.lock();
            let (zone, known) =
                holder.suffixes().find_map(|suffix| all.zones.get_key_value(suffix))?;
            (Some(zone.clone()).filter(|zone| zone.is_within(anchor))?, known.nsec3.clone())
        };
        // A proof needs the name, the ancestor that exists, the one below that, and the wildcard.
        let ancestors = (zone.label_count()..name.label_count())
            .take(MAX_LABELS_BELOW_APEX)
            .map(|labels| name.ancestor(labels));
        let names = ancestors
            .flat_map(|ancestor| [ancestor.child("*"), Some(ancestor)])
            .flatten()
            .chain([name.clone()]);
        let positions: Vec<Vec<u8>> = names
            .map(|name| {
                nsec3
                    .as_ref()
                    .map_or_else(|| name.canonical_order(), |nsec3| nsec3.hash(&name).into())
            })
            .collect();
        let (soa, mut sets) = {
            let all = self.0.lock();
            let known = all.zones.get(&zone)?;
            let at_or_before = |position: Vec<u8>| {
                known.proofs.range(..=position).next_back().or(known.proofs.last_key_value())
            };
            (
                known.soa.clone(),
                positions
                    .into_iter()
                    .filter_map(at_or_before)
                    .map(|(_, set)| set.clone())
                    .collect::<Vec<_>>(),
            )
        };
        sets.retain(|set| set.has_denied_a_name || set.records[0].owner == *name);
        sets.sort_by_key(|set| set.records.as_ptr());
        sets.dedup_by_key(|set| set.records.as_ptr());
        let records: Vec<_> = sets.iter().flat_map(|set| set.remaining(now)).collect();
        let budget = WorkBudget::default();
        let mut denials = Denials::new(&zone, &records, &budget);
        let is_credible = |types: TypeBitmap<'_>| types.has(RecordType::A) || types.is_delegation();
        let rcode = match denials.name_error(name) {
            Ok(Security::Secure) => Rcode::NXDOMAIN,
            _ if !denials.listed_by_nsec(name).is_some_and(is_credible) => return None,
            _ => (denials.no_data(name, question.kind) == Ok(Security::Secure))
                .then_some(Rcode::NOERROR)?,
        };
        let used = records.iter().filter(|record| denials.used.contains(&&record.owner)).cloned();
        let mut response = Response {
            rcode,
            authentic: true,
            proof: soa.remaining(now).chain(used).collect(),
            ..Response::default()
        };
        response.limit_ttls_to_proofs();
        response.soa().is_some().then_some(response)
    }

    /// Forgets the proofs of `zone`, of those below it, and of those above, which may deny it.
    pub fn forget(&self, zone: &Name) {
        let mut all = self.0.lock();
        for (other, position) in std::mem::take(&mut all.oldest_first) {
            match other.is_within(zone) || zone.is_within(&other) {
                true => all.evict(&other, &position),
                false => all.oldest_first.push_back((other, position)),
            }
        }
    }
}
