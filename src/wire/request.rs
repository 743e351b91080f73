//! A client's query, and replies fitted to it.

use super::{
    CLASSIC_UDP_SIZE, Class, Edns, ExtendedError, Filtering, Flags, HEADER_LEN, Header,
    MAX_MESSAGE_LEN, MAX_NAME_LEN, Malformed, Message, OptionCode, PackedAnswer, Question, Rcode,
    RecordType, Rotation, TtlAdjustment,
    format::{
        header::u16_at,
        message::Opt,
        writer::{OPT_LEN, OptFields},
    },
    tsig,
};

/// Our own receive size as told to clients: safe on any path (RFC 9715).
const OWN_UDP_SIZE: u16 = 1232;
const EXTENDED_ERROR_LEN: usize = 6;

/// What a server makes of an incoming message.
pub enum ParsedRequest {
    /// A response, or too short to have an ID. Answering these would let two servers loop.
    Ignore,
    Reject(Request, Rcode),
    Accept(Request),
}

#[derive(Clone, Copy, Default)]
struct ClientEdns {
    udp_size: u16,
    dnssec_ok: bool,
}

/// All that a reply depends on. It owns no heap memory, so that a cache hit allocates nothing.
#[derive(Clone)]
pub struct Request {
    id: u16,
    flags: Flags,
    edns: Option<ClientEdns>,
    question: [u8; MAX_NAME_LEN + 4],
    question_len: u16,
    reply_limit: u16,
}

impl Request {
    /// Sorts a message as RFC 8906 section 8 expects.
    pub fn read(bytes: &[u8]) -> ParsedRequest {
        let Some(header) = Header::read(bytes).filter(|header| !header.flags.has(Flags::QR)) else {
            return ParsedRequest::Ignore;
        };
        let mut request = Self {
            id: header.id,
            flags: header.flags,
            edns: None,
            question: [0; MAX_NAME_LEN + 4],
            question_len: 0,
            reply_limit: MAX_MESSAGE_LEN as u16,
        };
        let start = Message::parse_start(bytes).ok();
        if let Some((message, rest)) = &start {
            let question = message.question_bytes();
            request.question[..question.len()].copy_from_slice(question);
            request.question_len = question.len() as u16;
            let edns =
                |opt: Opt<'_>| ClientEdns { udp_size: opt.udp_size, dnssec_ok: opt.dnssec_ok() };
            // RFC 6891 section 7: FORMERR about an OPT record has one too, or the client would
            // take us for a server without EDNS.
            let has_bad_opt = matches!(rest, Err(Malformed::Opt | Malformed::EchoedOpt));
            request.edns = message.opt.map(edns).or(has_bad_opt.then(ClientEdns::default));
        }
        let message = start.and_then(|(message, rest)| rest.ok().map(|()| message));
        match request.objection(message.as_ref()) {
            Some(rcode) => ParsedRequest::Reject(request, rcode),
            None => ParsedRequest::Accept(request),
        }
    }

    fn objection(&self, message: Option<&Message<'_>>) -> Option<Rcode> {
        let opt = message.and_then(|message| message.opt);
        if opt.is_some_and(|opt| opt.version != 0) {
            return Some(Rcode::BADVERS);
        }
        if self.flags.has(Flags::OPCODE) {
            return Some(Rcode::NOTIMP);
        }
        let (Some(message), Some((kind, class))) = (message, self.type_and_class()) else {
            return Some(Rcode::FORMERR);
        };
        let [answers, ..] = message.header.records;
        if answers > 0 || kind == RecordType::OPT || opt.is_some_and(|opt| !opt.is_well_formed()) {
            return Some(Rcode::FORMERR);
        }
        // We share no key with any client.
        if message.is_signed() {
            return Some(Rcode::NOTAUTH);
        }
        if kind == RecordType::NXNAME {
            return Some(Rcode::FORMERR);
        }
        (kind.is_meta() || class == Class::ANY).then_some(Rcode::NOTIMP)
    }

    /// Holds replies to the client's UDP size, and to `ceiling`.
    pub fn limit_to_udp(&mut self, ceiling: u16) {
        let asked = self.edns.map_or(0, |edns| edns.udp_size);
        self.reply_limit = asked.min(ceiling).max(CLASSIC_UDP_SIZE);
    }

    /// Keeps `len` bytes of each reply free, and returns the limit that was.
    pub fn reserve(&mut self, len: usize) -> u16 {
        let limit = self.reply_limit;
        self.reply_limit = usize::from(limit).saturating_sub(len) as u16;
        limit
    }

    /// Name, type and class, in the client's letter case.
    pub fn question_bytes(&self) -> &[u8] {
        &self.question[..self.question_len.into()]
    }

    pub fn question(&self) -> Option<Question> {
        Question::from_wire(self.question_bytes())
    }

    fn type_and_class(&self) -> Option<(RecordType, Class)> {
        let at = usize::from(self.question_len).checked_sub(4)?;
        Some((RecordType(u16_at(&self.question, at)?), Class(u16_at(&self.question, at + 2)?)))
    }

    pub fn dnssec_ok(&self) -> bool {
        self.edns.is_some_and(|edns| edns.dnssec_ok)
    }

    pub fn checking_disabled(&self) -> bool {
        self.flags.has(Flags::CD)
    }

    /// Replaces `out` with `answer`, less optional records if need be, or else with TC and no
    /// records: a set is never shortened.
    pub fn answer(
        &self,
        answer: &PackedAnswer,
        ttls: TtlAdjustment,
        rotation: Rotation,
        note: Option<ExtendedError>,
        out: &mut Vec<u8>,
    ) {
        let opt_len = if self.edns.is_some() { OPT_LEN } else { 0 };
        let cut = answer.cut_for(usize::from(self.reply_limit).saturating_sub(opt_len), ttls);
        // RFC 6840 section 5.8: AD goes only to a client that showed it understands it.
        let understands_ad = self.dnssec_ok() || self.flags.has(Flags::AD);
        let flags = match cut {
            Some(_) => Flags::AD.when(answer.is_authentic(ttls) && understands_ad),
            None => Flags::TC,
        };
        let flags = flags | Flags::AA.when(answer.is_authoritative());
        self.begin(flags, answer.rcode(), cut.map_or([0; 3], |cut| cut.records), out);
        if let Some(cut) = cut {
            answer.append_records(cut, ttls, rotation, out);
        }
        self.end(answer.rcode(), answer.filtering().map(Filtering::note).or(note), out);
    }

    /// Replaces `out` with a reply that has no records.
    pub fn fail(&self, rcode: Rcode, note: Option<ExtendedError>, out: &mut Vec<u8>) {
        self.begin(Flags::NONE, rcode, [0; 3], out);
        self.end(rcode, note, out);
    }

    /// The reply to the `query` that [`Self::read`] has rejected with `rcode`.
    pub fn reject(&self, query: &[u8], rcode: Rcode, out: &mut Vec<u8>) {
        self.fail(rcode, None, out);
        if let (Rcode::NOTAUTH, Ok(query)) = (rcode, Message::parse(query)) {
            tsig::append_bad_key(&query, out);
        }
    }

    fn begin(&self, flags: Flags, rcode: Rcode, mut records: [u16; 3], out: &mut Vec<u8>) {
        let echoed = self.flags.only(Flags::OPCODE | Flags::RD | Flags::CD);
        let flags = Flags::QR | Flags::RA | echoed | flags | Flags::for_rcode(rcode);
        records[2] += u16::from(self.edns.is_some());
        let questions = u16::from(self.question_len > 0);
        out.clear();
        out.reserve(HEADER_LEN + self.question.len());
        out.extend(Header { id: self.id, flags, questions, records }.to_bytes());
        out.extend_from_slice(self.question_bytes());
    }

    fn end(&self, rcode: Rcode, note: Option<ExtendedError>, out: &mut Vec<u8>) {
        let Some(edns) = self.edns else { return };
        // RFC 8914 section 3: an extended error is the first thing to go when room is short.
        let room = usize::from(self.reply_limit).saturating_sub(out.len() + OPT_LEN);
        let note = note.filter(|_| EXTENDED_ERROR_LEN <= room).map(|note| {
            match EXTENDED_ERROR_LEN + note.text.len() <= room {
                true => note,
                false => ExtendedError::without_text(note.code),
            }
        });
        let flags = if edns.dnssec_ok { Edns::DNSSEC_OK } else { 0 };
        let options_len = note.as_ref().map_or(0, |note| EXTENDED_ERROR_LEN + note.text.len());
        OptFields { udp_size: OWN_UDP_SIZE, rcode, version: 0, flags }.put(out, options_len);
        if let Some(note) = note {
            let words = [OptionCode::EXTENDED_ERROR.0, 2 + note.text.len() as u16, note.code];
            out.extend(words.map(u16::to_be_bytes).as_flattened());
            out.extend(note.text.as_bytes());
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::wire::{
        Query, Response, Section,
        testing::{MAX_TTL, NOW, address_records, alias, data_response, question, seeded},
    };

    fn request(query: &Query) -> Request {
        let ParsedRequest::Accept(mut request) = Request::read(&query.encode(9, None, *NOW).bytes)
        else {
            panic!("the query was not accepted");
        };
        request.limit_to_udp(4096);
        request
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn a_reply_fits_its_client_and_never_holds_part_of_the_answer(
            count in 1..300usize,
            size in prop::option::of(0..5000u16),
        ) {
            let response = Response {
                name_servers: vec![alias("test", RecordType::NS, "ns.test")],
                additional: address_records("ns.test", 9),
                ..data_response(address_records("a.test", count))
            };
            let answer = PackedAnswer::pack(&question("a.test/A"), &response, MAX_TTL).unwrap();
            let query = Query::recursive(question("a.test/A"), size.map(Edns::new));
            let note = ExtendedError { code: 3, text: "stale".into() };
            let mut out = Vec::new();
            request(&query).answer(&answer, TtlAdjustment::Aged(10), Rotation(count), Some(note), &mut out);

            let limit = usize::from(size.unwrap_or(0).clamp(512, 4096));
            let reply = Message::parse(&out).unwrap();
            let fits = 24 + 16 * count + size.map_or(0, |_| OPT_LEN) <= limit;
            prop_assert!(out.len() <= limit);
            prop_assert_eq!(reply.opt.is_some(), size.is_some());
            prop_assert_eq!(reply.header.flags.has(Flags::TC), !fits);
            let answers = usize::from(reply.header.count(Section::Answer));
            prop_assert_eq!(answers, if fits { count } else { 0 });
            prop_assert!(reply.records().all(|(_, record)| record.ttl == 290));
        }
    }

    #[test]
    fn ad_goes_only_to_clients_that_set_ad_or_do() {
        let response = Response { authentic: true, ..data_response(address_records("a.test", 1)) };
        let answer = PackedAnswer::pack(&question("a.test/A"), &response, MAX_TTL).unwrap();
        for (flags, dnssec, expected) in
            [(Flags::RD, false, false), (Flags::AD, false, true), (Flags::RD, true, true)]
        {
            let edns = Some(Edns::new(1232).with_dnssec(dnssec));
            let mut out = Vec::new();
            request(&Query { question: Some(question("a.test/A")), flags, edns }).answer(
                &answer,
                TtlAdjustment::Aged(0),
                Rotation::NONE,
                None,
                &mut out,
            );
            assert_eq!(Header::read(&out).unwrap().flags.has(Flags::AD), expected);
        }
    }

    #[test]
    fn odd_queries_get_the_code_that_rfc_8906_expects() {
        let rcode = |query: Query| match Request::read(&query.encode(1, None, *NOW).bytes) {
            ParsedRequest::Reject(_, rcode) => Some(rcode),
            ParsedRequest::Accept(_) => Some(Rcode::NOERROR),
            ParsedRequest::Ignore => None,
        };
        let plain = Query::recursive(question("a.test/A"), None);
        let version_1 = Some(Edns { version: 1, ..Edns::new(512) });
        let header_only = Query { question: None, ..plain.clone() };
        assert_eq!(rcode(Query { edns: version_1, ..plain.clone() }), Some(Rcode::BADVERS));
        assert_eq!(rcode(Query { flags: Flags::Z, ..plain.clone() }), Some(Rcode::NOERROR));
        assert_eq!(rcode(Query { flags: Flags::QR, ..plain }), None);
        assert_eq!(rcode(header_only.clone()), Some(Rcode::FORMERR));
        assert_eq!(
            rcode(Query { flags: Flags::for_opcode(15), ..header_only }),
            Some(Rcode::NOTIMP)
        );
        assert_eq!(rcode(Query::recursive(question("a.test/AXFR"), None)), Some(Rcode::NOTIMP));
    }
}
