//! What a zone says to a question (RFC 4035 section 3.1, RFC 5155 section 7.2).

use super::data::{Signer, Zone};
use crate::wire::{Flags, Name, Question, Rcode, Record, RecordType, Sections};

impl Zone {
    /// As most servers give it: with an alias's target if that is here too, and the NS records.
    pub fn reply(&self, question: &Question) -> Sections {
        let mut reply = self.answer(question);
        let alias = reply.answer.iter().find(|record| record.kind == RecordType::CNAME);
        let is_here =
            |target: &Name| target.is_within(&self.name) && self.cut_above(target).is_none();
        let follows = ![RecordType::CNAME, RecordType::ANY].contains(&question.kind);
        if let Some(target) =
            alias.and_then(Record::target).filter(|target| follows && is_here(target))
        {
            let mut rest = self.reply(&Question::new(target, question.kind));
            rest.authority.retain(|record| !reply.authority.contains(record));
            return Sections {
                answer: [reply.answer, rest.answer].concat(),
                authority: [reply.authority, rest.authority].concat(),
                ..rest
            };
        }
        if !reply.answer.is_empty()
            && ![RecordType::NS, RecordType::DS, RecordType::DNSKEY].contains(&question.kind)
        {
            reply.authority.extend(self.signed(self.set(&self.name, RecordType::NS)));
        }
        reply
    }

    /// RFC 9824 section 3: a wildcard's records are signed under the name itself.
    fn compact_answer(&self, name: &Name, source: &Name, set: Vec<Record>) -> Sections {
        let answer = self.signed(
            set.into_iter().map(|record| Record { owner: name.clone(), ..record }).collect(),
        );
        let mut reply = Sections { flags: Flags::AA, answer, ..Sections::default() };
        if reply.answer.is_empty() {
            let types =
                if self.exists(source) { self.types(source) } else { vec![RecordType::NXNAME] };
            reply.authority = [
                self.signed(self.set(&self.name, RecordType::SOA)),
                self.made_to_match(name, types),
            ]
            .concat();
        }
        reply
    }

    pub fn answer(&self, Question { name, kind, .. }: &Question) -> Sections {
        let glue = |ns: &[Record]| {
            let hosts: Vec<_> = ns
                .iter()
                .filter(|ns| ns.kind == RecordType::NS)
                .filter_map(Record::target)
                .collect();
            let is_glue =
                |record: &&Record| record.address().is_some() && hosts.contains(&record.owner);
            self.records.iter().filter(is_glue).cloned().collect()
        };
        if let Some(cut) = self.cut_above(name).filter(|cut| (cut, *kind) != (name, RecordType::DS))
        {
            let (ns, ds) =
                (self.set(&cut, RecordType::NS), self.signed(self.set(&cut, RecordType::DS)));
            let security = if ds.is_empty() { self.proofs(&[&cut]) } else { ds };
            return Sections {
                additional: glue(&ns),
                authority: [ns, security].concat(),
                ..Sections::default()
            };
        }
        let mut reply = Sections { flags: Flags::AA, ..Sections::default() };
        if let Some(dname) = self
            .records
            .iter()
            .find(|record| record.kind == RecordType::DNAME && name.is_below(&record.owner))
        {
            let target = dname.target().and_then(|target| name.rebased(&dname.owner, &target));
            let cname = target.map(|target| {
                Record::new(name.clone(), RecordType::CNAME, dname.ttl, target.wire())
            });
            reply.answer = self.signed(vec![dname.clone()]).into_iter().chain(cname).collect();
            return reply;
        }
        let encloser = self.closest_encloser(name);
        let source = if encloser == *name { encloser } else { encloser.child("*").unwrap() };
        let set = Some(self.set(&source, *kind))
            .filter(|set| !set.is_empty())
            .unwrap_or_else(|| self.set(&source, RecordType::CNAME));
        reply.additional = glue(&set);
        if self.signer == Signer::Compact && self.is_signed() {
            return self.compact_answer(name, &source, set);
        }
        reply.answer = self
            .signed(set)
            .into_iter()
            .map(|record| Record { owner: name.clone(), ..record })
            .collect();
        if reply.answer.is_empty() {
            reply.rcode = if self.exists(&source) { Rcode::NOERROR } else { Rcode::NXDOMAIN };
            reply.authority =
                [self.signed(self.set(&self.name, RecordType::SOA)), self.proofs(&[name, &source])]
                    .concat();
        } else if source != *name {
            reply.authority = self.proofs(&[name]);
        }
        reply
    }
}
