//! Writes messages, compressing names.

use super::{
    name,
    rdata::{self, Compression},
};
use crate::wire::{
    Class, Flags, HEADER_LEN, Header, OptionCode, Question, Rcode, Record, RecordType, Section,
};

/// A pointer has 14 bits.
const MAX_POINTER_TARGET: usize = 0x3fff;
/// Bounds the search for each name. Later names are still compressed against these.
const MAX_KNOWN_NAMES: usize = 512;
/// An OPT record without options.
pub const OPT_LEN: usize = 11;
pub const OPTION_HEADER_LEN: usize = 4;

/// Records are added in the order of their sections.
pub struct Writer<'a> {
    bytes: Vec<u8>,
    header: Header,
    /// The question's name, which most others end in. It is not among `known_names`.
    asked: &'a [u8],
    known_names: Vec<(&'a [u8], u16)>,
}

impl<'a> Writer<'a> {
    pub fn new(id: u16, flags: Flags, question: Option<&'a Question>) -> Self {
        let header = Header { id, flags, questions: question.is_some().into(), records: [0; 3] };
        let mut bytes = Vec::with_capacity(160);
        bytes.resize(HEADER_LEN, 0);
        let asked = question.map_or(&[][..], |question| question.name.wire());
        if let Some(question) = question {
            bytes.extend_from_slice(asked);
            bytes.extend_from_slice(&question.type_and_class());
        }
        Self { bytes, header, asked, known_names: Vec::new() }
    }

    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    /// Adds a record, and returns the offset of its TTL.
    pub fn record(&mut self, section: Section, record: &'a Record) -> usize {
        self.count(section);
        self.name(record.owner.wire());
        let ttl_at = self.len() + 4;
        put_fixed_fields(&mut self.bytes, record.kind, record.class, record.ttl, 0);
        let data_at = self.len();
        if self.compressed_data(record).is_none() {
            self.bytes.truncate(data_at);
            self.known_names.retain(|&(_, at)| usize::from(at) < data_at);
            self.bytes.extend_from_slice(&record.data);
        }
        let len = (self.len() - data_at) as u16;
        self.bytes[data_at - 2..data_at].copy_from_slice(&len.to_be_bytes());
        ttl_at
    }

    fn compressed_data(&mut self, record: &'a Record) -> Option<()> {
        let data = record.data.as_slice();
        let layout = rdata::layout(record.kind, data)
            .filter(|layout| layout.compression == Compression::Allowed)?;
        let mut at = layout.names_at;
        self.bytes.extend(data.get(..at)?);
        for _ in 0..layout.names {
            let end = name::walk(data, at, |_| {}).ok()?;
            self.name(&data[at..end]);
            at = end;
        }
        self.bytes.extend(&data[at..]);
        Some(())
    }

    fn name(&mut self, wire: &'a [u8]) {
        for suffix in name::suffixes(wire).take_while(|suffix| suffix.len() > 1) {
            if let Some(at) = self.find(suffix) {
                return self.bytes.extend_from_slice(&(0xc000 | at).to_be_bytes());
            }
            if self.len() <= MAX_POINTER_TARGET && self.known_names.len() < MAX_KNOWN_NAMES {
                self.known_names.push((suffix, self.len() as u16));
            }
            self.bytes.extend_from_slice(suffix.get(..=suffix[0].into()).unwrap_or(suffix));
        }
        self.bytes.push(0);
    }

    /// Where `wanted` has been written.
    fn find(&self, wanted: &[u8]) -> Option<u16> {
        let is_it = |name: &[u8]| {
            name.len() == wanted.len() && (name == wanted || name.eq_ignore_ascii_case(wanted))
        };
        let in_question = name::suffixes(self.asked).find(|suffix| suffix.len() <= wanted.len());
        match in_question.filter(|suffix| is_it(suffix)) {
            Some(suffix) => Some((HEADER_LEN + self.asked.len() - suffix.len()) as u16),
            None => self.known_names.iter().find(|(name, _)| is_it(name)).map(|&(_, at)| at),
        }
    }

    fn count(&mut self, section: Section) {
        let count = &mut self.header.records[section as usize];
        *count = count.saturating_add(1);
    }

    /// Adds an OPT record.
    pub fn opt<'o>(
        &mut self,
        fields: OptFields,
        options: impl Iterator<Item = (OptionCode, &'o [u8])> + Clone,
    ) {
        self.count(Section::Additional);
        fields.put(
            &mut self.bytes,
            options.clone().map(|(_, data)| OPTION_HEADER_LEN + data.len()).sum(),
        );
        for (code, data) in options {
            self.bytes.extend_from_slice(
                [code.0, data.len() as u16].map(u16::to_be_bytes).as_flattened(),
            );
            self.bytes.extend_from_slice(data);
        }
    }

    pub fn finish(mut self) -> Vec<u8> {
        self.bytes[..HEADER_LEN].copy_from_slice(&self.header.to_bytes());
        self.bytes
    }
}

/// The fixed fields of an OPT record.
#[derive(Clone, Copy)]
pub struct OptFields {
    pub udp_size: u16,
    pub rcode: Rcode,
    pub version: u8,
    pub flags: u16,
}

impl OptFields {
    /// Writes an OPT record up to its options.
    pub fn put(self, out: &mut Vec<u8>, options_len: usize) {
        let ttl = u32::from(self.rcode.0 >> 4) << 24
            | u32::from(self.version) << 16
            | u32::from(self.flags);
        out.push(0);
        put_fixed_fields(out, RecordType::OPT, Class(self.udp_size), ttl, options_len);
    }
}

pub fn put_fixed_fields(
    out: &mut Vec<u8>,
    kind: RecordType,
    class: Class,
    ttl: u32,
    data_len: usize,
) {
    out.extend_from_slice(&kind.0.to_be_bytes());
    out.extend_from_slice(&class.0.to_be_bytes());
    out.extend_from_slice(&ttl.to_be_bytes());
    out.extend_from_slice(&(data_len as u16).to_be_bytes());
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::wire::{
        Message, Name,
        testing::{question, reply, seeded},
    };

    fn any_name() -> impl Strategy<Value = Name> {
        prop::collection::vec("[ab]{1,2}", 0..4)
            .prop_map(|labels| Name::from_labels(labels).unwrap())
    }

    fn any_record() -> impl Strategy<Value = Record> {
        let opaque = prop::collection::vec(any::<u8>(), 1..20);
        (any_name(), any_name(), opaque, 0..5).prop_map(
            |(owner, target, opaque, kind)| match kind {
                0 => Record::new(owner, RecordType::CNAME, 1, target.wire()),
                1 => Record::new(owner, RecordType(15), 2, [&[0, 10], target.wire()].concat()),
                2 => Record::new(owner, RecordType(33), 3, [&[0; 6], target.wire()].concat()),
                3 => Record::local_soa(&target, 4),
                _ => Record::new(owner, RecordType(65280), 5, opaque),
            },
        )
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn written_records_read_back_here_and_in_hickory(
            records in prop::collection::vec(any_record(), 0..12),
        ) {
            let bytes = reply(&question("a.b/ANY"), Rcode::NOERROR, &records, &[]);
            let read: Vec<_> = Message::parse(&bytes).unwrap().records().map(|(_, r)| r).collect();
            prop_assert_eq!(&read, &records);
            let independent = hickory_proto::op::Message::from_vec(&bytes).unwrap();
            prop_assert_eq!(independent.answers.len(), records.len());
        }
    }

    #[test]
    fn names_in_types_after_rfc_1035_are_not_compressed() {
        let name = Name::literal("a.test");
        let srv = Record::new(name.clone(), RecordType(33), 1, [&[0; 6], name.wire()].concat());
        let bytes = reply(&question("a.test/SRV"), Rcode::NOERROR, &[srv], &[]);
        assert!(bytes.ends_with(name.wire()));
    }
}
