//! The records that the config gives, and answers from them. Pure.

use std::collections::BTreeMap;

use crate::{
    resolver::lists::HOSTS_TTL,
    wire::{ChainEnd, Name, Question, Rcode, Record, RecordType, Response},
};

/// RFC 2181 section 10.1.
#[derive(Debug, thiserror::Error)]
#[error("{0} has a CNAME record and another record, and an alias can have no other; remove one")]
pub struct AliasConflict(Name);

/// Records by their owner, which may be a wildcard.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LocalRecords(BTreeMap<Name, Vec<Record>>);

impl LocalRecords {
    pub fn new(records: impl IntoIterator<Item = Record>) -> Result<Self, AliasConflict> {
        let mut by_owner = BTreeMap::<_, Vec<_>>::new();
        records
            .into_iter()
            .for_each(|record| by_owner.entry(record.owner.clone()).or_default().push(record));
        for (owner, records) in &mut by_owner {
            records.sort_by(|a, b| (a.kind.0, &a.data).cmp(&(b.kind.0, &b.data)));
            records.dedup_by(|a, b| (a.kind, &a.data) == (b.kind, &b.data));
            if records.len() > 1 && records.iter().any(|record| record.kind == RecordType::CNAME) {
                return Err(AliasConflict(owner.clone()));
            }
        }
        Ok(Self(by_owner))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn owners(&self) -> impl Iterator<Item = &Name> {
        self.0.keys()
    }

    pub fn of(&self, owner: &[u8]) -> &[Record] {
        self.0.get(owner).map_or(&[], Vec::as_slice)
    }

    pub fn first(&self, owner: &[u8], kind: RecordType) -> Option<&Record> {
        self.of(owner).iter().find(|record| record.kind == kind)
    }
}

/// The answer for a name that has just these `records`. An alias is left dangling.
pub fn answer_from(question: &Question, mut records: Vec<Record>) -> Response {
    let is_wanted = |record: &Record| [record.kind, RecordType::ANY].contains(&question.kind);
    let alias =
        records.iter().find(|record| record.kind == RecordType::CNAME && !is_wanted(record));
    if let Some((alias, target)) = alias.and_then(|alias| Some((alias, alias.target()?))) {
        return Response {
            ending: ChainEnd::Dangling(target),
            ..Response::data(vec![alias.clone()])
        };
    }
    records.retain(is_wanted);
    match records.is_empty() {
        true => Response::denial(Rcode::NOERROR, &question.name, HOSTS_TTL),
        false => Response::data(records),
    }
}
