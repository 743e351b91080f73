//! The records of a reply that answer its question, and no others.

use super::{Flags, Message, Name, Question, Rcode, Record, RecordType, Section, message::u32_at};

/// How the chain of aliases that starts at the question ends.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Ending {
    /// With records of the type asked for.
    Data,
    /// With the statement that there are none.
    #[default]
    Negative,
    /// At an alias whose target the server said nothing about.
    Dangling(Name),
    /// With a pointer to other servers: this one does not resolve names for us.
    Referral,
    /// Never: the aliases form a circle.
    Circular,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Draft {
    pub rcode: Rcode,
    /// The upstream's AD bit.
    pub authentic: bool,
    pub ending: Ending,
    /// In the order of the chain.
    pub answer: Vec<Record>,
    /// Authority records that a client needs: the SOA of a negative answer, and denial proofs.
    pub proof: Vec<Record>,
    /// Authority records that a client can do without.
    pub name_servers: Vec<Record>,
    pub additional: Vec<Record>,
}

impl Draft {
    /// Keeps what bears on `question`. Without `dnssec`, signatures and proofs go too, unless
    /// they are what was asked for.
    pub fn from_reply(question: &Question, dnssec: bool, reply: &Message<'_>) -> Self {
        let [mut answer, mut authority, mut additional] = [const { Vec::new() }; 3];
        for (section, mut record) in reply.records() {
            let is_dnssec =
                matches!(record.kind, RecordType::RRSIG | RecordType::NSEC | RecordType::NSEC3);
            let was_asked = section == Section::Answer
                && [record.kind, RecordType::ANY].contains(&question.kind);
            if record.class != question.class || is_dnssec && !dnssec && !was_asked {
                continue;
            }
            // RFC 2181 section 8: a TTL with the top bit set counts as zero.
            if record.ttl > i32::MAX as u32 {
                record.ttl = 0;
            }
            match section {
                Section::Answer => answer.push(record),
                Section::Authority => authority.push(record),
                Section::Additional => additional.push(record),
            }
        }
        let flags = reply.header.flags;
        let mut draft =
            Self { rcode: reply.rcode(), authentic: flags.has(Flags::AD), ..Self::default() };
        let last_name = draft.follow_chain(question, Pool::new(answer));
        draft.take_authority(&last_name, authority);
        draft.take_additional(additional);

        if draft.ending == Ending::Negative
            && draft.rcode == Rcode::NOERROR
            && draft.soa().is_none()
        {
            if last_name != question.name {
                draft.ending = Ending::Dangling(last_name);
            } else if !draft.name_servers.is_empty() && !flags.has(Flags::AA) {
                draft.ending = Ending::Referral;
            }
        }
        draft
    }

    /// Moves the chain's records into the answer, and returns the name at its end.
    fn follow_chain(&mut self, question: &Question, mut pool: Pool) -> Name {
        let mut name = question.name.clone();
        let mut visited = std::collections::BTreeSet::new();
        let mut redirections: Vec<(Name, Name)> = Vec::new();
        loop {
            for ancestor in name.suffixes().skip(1) {
                let records = pool.take(ancestor, |record| record.set_kind() == RecordType::DNAME);
                let dname = records.iter().find(|record| record.kind == RecordType::DNAME);
                redirections.extend(dname.and_then(|r| Some((r.owner.clone(), r.target()?))));
                self.answer.extend(records);
            }
            let is_wanted =
                |record: &Record| [record.kind, RecordType::ANY].contains(&question.kind);
            if pool.has(name.wire(), is_wanted) {
                let signs = |record: &Record| record.set_kind() == question.kind;
                self.answer.extend(pool.take(name.wire(), |r| is_wanted(r) || signs(r)));
                self.ending = Ending::Data;
                return name;
            }
            let alias = pool.take(name.wire(), |record| record.set_kind() == RecordType::CNAME);
            let cname = alias.iter().find(|record| record.kind == RecordType::CNAME);
            let next = cname.and_then(Record::target).or_else(|| {
                // A server may send a DNAME without the CNAME that it implies. Each is used once
                // this way, so that one pointing below itself cannot go on and on.
                let applies = |(from, _): &(Name, Name)| name != *from && name.is_within(from);
                let (from, to) = redirections.swap_remove(redirections.iter().position(applies)?);
                name.rebased(&from, &to)
            });
            self.answer.extend(alias);
            let Some(next) = next else { return name };
            visited.insert(std::mem::replace(&mut name, next));
            if visited.contains(&name) {
                self.ending = Ending::Circular;
                return name;
            }
        }
    }

    fn take_authority(&mut self, last_name: &Name, records: Vec<Record>) {
        for mut record in records {
            let is_above = last_name.is_within(&record.owner);
            match record.set_kind() {
                RecordType::SOA if is_above && self.ending != Ending::Data => {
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

    /// Makes the chain end, dangling, at the first alias whose target `is_foreign`.
    pub fn cut_at_alias_to(&mut self, is_foreign: impl Fn(&Name) -> bool) {
        // The last record of a CNAME that was asked for is the answer, not a step toward it.
        let is_final = |index: usize| {
            self.ending == Ending::Data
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
        self.proof.retain(|record| record.set_kind() != RecordType::SOA);
        (self.name_servers, self.additional) = (Vec::new(), Vec::new());
        (self.rcode, self.ending) = (Rcode::NOERROR, Ending::Dangling(target));
    }

    /// Continues a dangling chain with the answer for its target.
    pub fn followed_by(mut self, rest: Self) -> Self {
        self.answer.extend(rest.answer);
        self.proof.extend(rest.proof);
        let authentic = self.authentic && rest.authentic;
        Self { authentic, answer: self.answer, proof: self.proof, ..rest }
    }
}

/// The answer section, sorted by owner so that a long chain is followed quickly.
struct Pool(Vec<(Name, Option<Record>)>);

impl Pool {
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
mod tests {
    use super::*;
    use crate::wire::testing::{address_records, alias, question, reply};

    fn draft(answer: &[Record], authority: &[Record]) -> Draft {
        let question = question("a.x.test/A");
        let bytes = reply(&question, Rcode::NOERROR, answer, authority);
        Draft::from_reply(&question, false, &Message::parse(&bytes).unwrap())
    }

    #[test]
    fn unrelated_records_go_and_the_chain_is_put_in_order() {
        let cname = alias("a.x.test", RecordType::CNAME, "b.test");
        let (end, stray) = (address_records("b.test", 1), address_records("bank.test", 1));
        let wrong_type = Record::new(Name::literal("b.test"), RecordType::TXT, 60, [0]);
        let foreign_ns = alias("bank.test", RecordType::NS, "evil.test");
        let got =
            draft(&[stray[0].clone(), end[0].clone(), wrong_type, cname.clone()], &[foreign_ns]);
        assert_eq!(got.answer, [cname, end[0].clone()]);
        assert_eq!((got.ending, got.name_servers), (Ending::Data, vec![]));
    }

    #[test]
    fn a_dname_is_followed_with_or_without_its_cname() {
        let dname = alias("x.test", RecordType::DNAME, "y.test");
        let cname = alias("a.x.test", RecordType::CNAME, "a.y.test");
        let end = address_records("a.y.test", 1).remove(0);
        for chain in [vec![dname.clone(), cname, end.clone()], vec![dname, end]] {
            assert_eq!(draft(&chain, &[]).answer, chain);
        }
    }

    #[test]
    fn endings_are_told_apart() {
        let cname = [alias("a.x.test", RecordType::CNAME, "b.test")];
        let back = alias("b.test", RecordType::CNAME, "a.x.test");
        let soa = Record::local_soa(&Name::literal("test"), 60);
        assert_eq!(draft(&cname, &[]).ending, Ending::Dangling(Name::literal("b.test")));
        assert_eq!(draft(&cname, &[soa]).ending, Ending::Negative);
        assert_eq!(draft(&[cname[0].clone(), back], &[]).ending, Ending::Circular);
        assert_eq!(
            draft(&[], &[alias("test", RecordType::NS, "ns.test")]).ending,
            Ending::Referral
        );
    }

    #[test]
    fn a_negative_answer_lives_for_the_lesser_of_soa_ttl_and_minimum() {
        let soa = Record { ttl: 9000, ..Record::local_soa(&Name::literal("test"), 60) };
        assert_eq!(draft(&[], &[soa]).soa().unwrap().ttl, 60);
    }

    #[test]
    fn a_ttl_with_the_top_bit_set_is_zero() {
        let record = Record { ttl: 1 << 31, ..address_records("a.x.test", 1).remove(0) };
        assert_eq!(draft(&[record], &[]).answer[0].ttl, 0);
    }
}
