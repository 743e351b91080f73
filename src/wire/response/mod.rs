//! The records of a reply that answer its question, and no others.

use std::net::SocketAddr;

use super::{
    Filtering, Flags, Message, Name, Question, Rcode, Record, RecordType, Sections,
    format::header::u32_at,
};

/// A DNAME that points below itself makes a chain without end.
const MAX_DNAME_STEPS: usize = 32;

/// How the chain of aliases that starts at the question ends.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum ChainEnd {
    /// With records of the type asked for.
    Data,
    /// With the statement that there are none.
    #[default]
    Negative,
    /// At an alias whose target the server said nothing about.
    Dangling(Name),
    /// With a pointer to other servers, or with nothing: this one does not resolve names for us.
    Lame,
    /// Never: the aliases form a circle.
    Circular,
}

/// What a resolver has to say to one question.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Response {
    pub rcode: Rcode,
    /// The upstream's AD bit.
    pub authentic: bool,
    /// Seconds until the first of its signatures expires, or zero if that is not known.
    pub signed_for: u32,
    /// Whether this program is the source, and not an upstream.
    pub authoritative: bool,
    /// The server that it came from.
    pub source: Option<SocketAddr>,
    pub filtering: Option<Box<Filtering>>,
    pub ending: ChainEnd,
    /// In the order of the chain.
    pub answer: Vec<Record>,
    /// Authority records that a client needs: the SOA of a negative answer, and denial proofs.
    pub proof: Vec<Record>,
    /// Authority records that a client can do without.
    pub name_servers: Vec<Record>,
    pub additional: Vec<Record>,
}

impl Response {
    pub fn data(answer: Vec<Record>) -> Self {
        Self { ending: ChainEnd::Data, answer, ..Self::default() }
    }

    /// NXDOMAIN or no data, in a zone that this program makes up itself.
    pub fn denial(rcode: Rcode, zone: &Name, ttl: u32) -> Self {
        Self { rcode, proof: vec![Record::local_soa(zone, ttl)], ..Self::default() }
    }

    /// NXDOMAIN for a name that is in no zone. An SOA of its own would tell dnsmasq that it exists.
    pub fn name_error() -> Self {
        Self { rcode: Rcode::NXDOMAIN, ..Self::default() }
    }

    pub fn from_reply(question: &Question, dnssec: bool, reply: &Message<'_>) -> Self {
        Self::from_sections(question, Sections::read(question, dnssec, reply))
    }

    /// Keeps what bears on `question`.
    pub fn from_sections(question: &Question, sections: Sections) -> Self {
        let Sections { flags, rcode, answer, authority, additional } = sections;
        let mut response = Self { rcode, authentic: flags.has(Flags::AD), ..Self::default() };
        let is_wanted =
            |record: &Record| record.kind == question.kind && record.owner == question.name;
        let last_name = match !answer.is_empty() && answer.iter().all(is_wanted) {
            true => {
                (response.answer, response.ending) = (answer, ChainEnd::Data);
                question.name.clone()
            }
            false => response.follow_chain(question, RecordsByOwner::new(answer)),
        };
        response.take_authority(&last_name, authority);
        response.take_additional(additional);

        if response.ending == ChainEnd::Negative && response.soa().is_none() {
            let is_referral = response.rcode == Rcode::NOERROR && !response.name_servers.is_empty();
            let is_entitled = flags.has(Flags::AA) || flags.has(Flags::RA) && !is_referral;
            if last_name != question.name && response.rcode == Rcode::NOERROR {
                response.ending = ChainEnd::Dangling(last_name);
            } else if response.answer.is_empty() && !is_entitled {
                response.ending = ChainEnd::Lame;
            }
        }
        if response.ending != ChainEnd::Data {
            // Without an SOA beside them, clients would take NS records for a referral.
            (response.name_servers, response.additional) = (Vec::new(), Vec::new());
        }
        response
    }

    /// Moves the chain's records into the answer, and returns the name at its end.
    fn follow_chain(&mut self, question: &Question, mut pool: RecordsByOwner) -> Name {
        let mut name = question.name.clone();
        let mut visited = std::collections::BTreeSet::new();
        let mut dnames: Vec<Record> = Vec::new();
        loop {
            for ancestor in name.suffixes().skip(1) {
                let records = pool.take(ancestor, |record| record.set_kind() == RecordType::DNAME);
                dnames.extend(records.iter().find(|r| r.kind == RecordType::DNAME).cloned());
                self.answer.extend(records);
            }
            // A DNAME decides the CNAME, whether or not the server sent that (RFC 6672).
            let above =
                dnames.iter().filter(|dname| name != dname.owner && name.is_within(&dname.owner));
            let alias = match above.min_by_key(|dname| dname.owner.wire().len()) {
                _ if visited.len() > MAX_DNAME_STEPS && !dnames.is_empty() => {
                    self.ending = ChainEnd::Circular;
                    return name;
                }
                Some(dname) => match synthesise_cname(&name, dname) {
                    Some(cname) => vec![cname],
                    None => {
                        self.rcode = Rcode::YXDOMAIN;
                        return name;
                    }
                },
                None => {
                    let is_wanted = |r: &Record| [r.kind, RecordType::ANY].contains(&question.kind);
                    if pool.has(name.wire(), is_wanted) {
                        let signs = |record: &Record| record.set_kind() == question.kind;
                        self.answer.extend(pool.take(name.wire(), |r| is_wanted(r) || signs(r)));
                        self.ending = ChainEnd::Data;
                        return name;
                    }
                    pool.take(name.wire(), |record| record.set_kind() == RecordType::CNAME)
                }
            };
            let next = alias.iter().find(|r| r.kind == RecordType::CNAME).and_then(Record::target);
            self.answer.extend(alias);
            let Some(next) = next else { return name };
            if [RecordType::CNAME, RecordType::ANY].contains(&question.kind) {
                (self.rcode, self.ending) = (Rcode::NOERROR, ChainEnd::Data);
                return name;
            }
            visited.insert(std::mem::replace(&mut name, next));
            if visited.contains(&name) {
                self.ending = ChainEnd::Circular;
                return name;
            }
        }
    }

    fn take_authority(&mut self, last_name: &Name, records: Vec<Record>) {
        if records
            .iter()
            .all(|record| record.kind == RecordType::NS && last_name.is_within(&record.owner))
        {
            self.name_servers = records;
            return;
        }
        for mut record in records {
            let is_above = last_name.is_within(&record.owner);
            match record.set_kind() {
                RecordType::SOA if is_above && self.ending != ChainEnd::Data => {
                    if record.kind == RecordType::SOA {
                        // RFC 2308 section 5: the lesser of its TTL and its last field.
                        let minimum = u32_at(&record.data, record.data.len().saturating_sub(4));
                        record.ttl = record.ttl.min(minimum.unwrap_or(0));
                    }
                    self.proof.push(record);
                }
                RecordType::NSEC | RecordType::NSEC3 => self.proof.push(record),
                RecordType::NS if is_above => self.name_servers.push(record),
                _ => {}
            }
        }
    }

    /// Keeps records about the hosts that the answer and its name servers point to.
    fn take_additional(&mut self, mut records: Vec<Record>) {
        if records.is_empty() {
            return;
        }
        let mut hosts: Vec<Name> = (self.answer.iter().chain(&self.name_servers))
            .filter(|record| !matches!(record.kind, RecordType::RRSIG | RecordType::CNAME))
            // In SVCB and HTTPS, a target of "." stands for the owner.
            .filter_map(|r| {
                r.target().map(|host| if host.is_root() { r.owner.clone() } else { host })
            })
            .collect();
        hosts.sort_unstable();
        records.retain(|record| hosts.binary_search(&record.owner).is_ok());
        self.additional = records;
    }

    pub fn soa(&self) -> Option<&Record> {
        self.proof.iter().find(|record| record.kind == RecordType::SOA)
    }

    /// The name that the chain of aliases leads to.
    pub fn last_name(&self, question: &Question) -> Name {
        let follows = ![RecordType::CNAME, RecordType::ANY].contains(&question.kind);
        let aliases =
            self.answer.iter().filter(|record| follows && record.kind == RecordType::CNAME);
        aliases.fold(question.name.clone(), |name, alias| {
            alias.target().filter(|_| alias.owner == name).unwrap_or(name)
        })
    }

    /// The lowest TTL of the records that a client needs.
    pub fn lowest_ttl(&self) -> Option<u32> {
        self.answer.iter().chain(&self.proof).map(|record| record.ttl).min()
    }

    /// For a client without DO, who gets signatures and proofs only if it has asked for them.
    pub fn strip_dnssec(&mut self, asked: RecordType) {
        self.answer.retain(|record| !record.is_dnssec_proof() || record.kind == asked);
        for part in [&mut self.proof, &mut self.name_servers, &mut self.additional] {
            part.retain(|record| !record.is_dnssec_proof());
        }
    }

    /// What rests on a proof lasts no longer than that, for a client that gets no proofs either.
    pub fn limit_ttls_to_proofs(&mut self) {
        let Some(lowest) = self.proof.iter().map(|record| record.ttl).min() else { return };
        let is_expanded = self.answer.iter().any(Record::signs_an_expansion);
        let resting = self.answer.iter_mut().filter(|_| is_expanded).chain(&mut self.proof);
        resting.for_each(|record| record.ttl = record.ttl.min(lowest));
    }

    /// Raises the TTLs below `least`.
    pub fn raise_ttls(&mut self, least: u32) {
        let parts =
            [&mut self.answer, &mut self.proof, &mut self.name_servers, &mut self.additional];
        parts.into_iter().flatten().for_each(|record| record.ttl = record.ttl.max(least));
    }

    /// Drops all that its server, which was chosen for `zone`, says of names that are `is_foreign`.
    pub fn confine(&mut self, zone: &Name, is_foreign: impl Fn(&Name) -> bool) {
        self.cut_at_alias_to(&is_foreign);
        let is_trusted = |record: &Record| match record.set_kind() {
            // At a zone cut, these belong to the parent too.
            RecordType::DS | RecordType::NSEC => {
                !is_foreign(&record.owner)
                    || record.owner.parent().is_some_and(|up| !is_foreign(&up))
            }
            _ => !is_foreign(&record.owner),
        };
        let (soa_ttl, needed) =
            (self.soa().map(|soa| soa.ttl), self.answer.len() + self.proof.len());
        for part in
            [&mut self.answer, &mut self.proof, &mut self.name_servers, &mut self.additional]
        {
            part.retain(is_trusted);
        }
        self.authentic &= self.answer.len() + self.proof.len() == needed;
        // The denial itself is the server's to give, and so is the time for which it holds.
        if let (Some(ttl), None) = (soa_ttl, self.soa()) {
            self.proof.insert(0, Record::local_soa(zone, ttl));
        }
    }

    /// Makes the chain end, dangling, at the first alias whose target `is_foreign`.
    pub fn cut_at_alias_to(&mut self, is_foreign: impl Fn(&Name) -> bool) {
        // The last record of a CNAME that was asked for is the answer, not a step toward it.
        let is_final = |index: usize| {
            self.ending == ChainEnd::Data
                && self.answer[index..].iter().all(|r| r.owner == self.answer[index].owner)
        };
        let mut aliases =
            self.answer.iter().enumerate().filter(|(_, record)| record.kind == RecordType::CNAME);
        let found =
            aliases.find_map(|(index, record)| Some((index, record.target().filter(&is_foreign)?)));
        let Some((index, target)) = found.filter(|(index, _)| !is_final(*index)) else { return };
        let owner = self.answer[index].owner.clone();
        let set_len =
            self.answer[index..].iter().take_while(|record| record.owner == owner).count();
        self.answer.truncate(index + set_len);
        // Only an alias from a wildcard needs a proof of its own.
        let needs_proof = self.answer.iter().any(Record::signs_an_expansion);
        self.proof.retain(|record| needs_proof && record.set_kind() != RecordType::SOA);
        (self.name_servers, self.additional) = (Vec::new(), Vec::new());
        (self.rcode, self.ending) = (Rcode::NOERROR, ChainEnd::Dangling(target));
    }

    /// Continues a dangling chain with the answer for its target.
    pub fn followed_by(mut self, rest: Self) -> Self {
        // A signer may make each copy of a proof anew, and two in one set would not validate.
        let sets_of = |proof: &[Record]| -> Vec<_> {
            let signatures = proof.iter().filter(|record| record.kind == RecordType::RRSIG);
            signatures
                .map(|signature| {
                    (signature.owner.clone(), signature.set_kind(), signature.target())
                })
                .collect()
        };
        let (mut repeated, later) = (sets_of(&self.proof), sets_of(&rest.proof));
        repeated.retain(|set| later.contains(set));
        self.proof.retain(|record| {
            !repeated
                .iter()
                .any(|(owner, kind, _)| (owner, *kind) == (&record.owner, record.set_kind()))
        });
        self.answer.extend(rest.answer);
        self.proof.extend(rest.proof);
        let authentic = self.authentic && rest.authentic;
        let signed_for = self.signed_for.min(rest.signed_for);
        let filtering = self.filtering.or(rest.filtering);
        Self { authentic, signed_for, filtering, answer: self.answer, proof: self.proof, ..rest }
    }
}

/// `None` if the new name would be too long.
fn synthesise_cname(name: &Name, dname: &Record) -> Option<Record> {
    let target = name.rebased(&dname.owner, &dname.target()?)?;
    Some(Record {
        class: dname.class,
        ..Record::new(name.clone(), RecordType::CNAME, dname.ttl, target.wire())
    })
}

/// The answer section, sorted by owner so that a long chain is followed quickly.
struct RecordsByOwner(Vec<(Name, Option<Record>)>);

impl RecordsByOwner {
    fn new(records: Vec<Record>) -> Self {
        let mut slots: Vec<_> = records.into_iter().map(|r| (r.owner.clone(), Some(r))).collect();
        slots.sort_by(|a, b| a.0.cmp(&b.0));
        Self(slots)
    }

    fn owned_by(&mut self, owner: &[u8]) -> impl Iterator<Item = &mut Option<Record>> {
        let first = self.0.partition_point(|(name, _)| name.wire() < owner);
        let end = self.0.partition_point(|(name, _)| name.wire() <= owner);
        self.0[first..end].iter_mut().map(|(_, slot)| slot)
    }

    fn has(&mut self, owner: &[u8], wanted: impl Fn(&Record) -> bool) -> bool {
        self.owned_by(owner).any(|slot| slot.as_ref().is_some_and(&wanted))
    }

    fn take(&mut self, owner: &[u8], wanted: impl Fn(&Record) -> bool) -> Vec<Record> {
        self.owned_by(owner).filter_map(|slot| slot.take_if(|record| wanted(record))).collect()
    }
}

#[cfg(test)]
mod tests;
