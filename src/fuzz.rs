//! What the fuzz targets in `tests/fuzz` call. Each also checks what must hold for any input.

use std::{
    future::ready,
    path::{Path, PathBuf},
    time::{Duration, Instant, SystemTime},
};

use data_encoding::BASE64;
use futures_util::{FutureExt, future::BoxFuture};

use crate::{
    cga::{Advertisement, CgaTsig, Identity, PublicKey, Received, parse_claims, read_update},
    dnssec::{RootKeys, SigningKey, Source, TrustAnchors, ValidationSettings, Validator},
    import,
    input::{self, ByteSize, HumanDuration},
    iterate::{RootHints, classify},
    lookup::{Failure, Progress, ValidationNeeds},
    net::sys::gateway_in,
    path::Transport,
    probe::judge::{Plan, Reply},
    resolver::{BlockLists, ConfigFile, Hosts, Leases, parse_state, read_request},
    responder::{BenchZone, Percent, Requester, Responder},
    wire::{
        Edns, Flags, HmacKey, Message, Name, Nat64Prefix, PackedAnswer, ParsedRequest, Query,
        Question, Record, RecordType, Request, Response, Rotation, Sections, TsigClient,
        TtlAdjustment, without_hints,
    },
};

const NOW: SystemTime = SystemTime::UNIX_EPOCH;

/// A server's reply, all the way to a client.
pub fn reply(bytes: &[u8]) {
    let Ok(message) = Message::parse(bytes) else { return };
    Reply::from_message(&message);
    let key = HmacKey::new(Name::literal("key"), "hmac-sha256", vec![1]).unwrap();
    assert!(key.verify_reply(&message, &[], NOW).is_err());
    let Some(question) = message.question() else { return };
    let size = message.header.id;
    let sent = Query::recursive(question.clone(), Some(Edns::new(size))).encode(size, None, NOW);
    let _ = sent.accept(bytes, NOW);

    let mut response = Response::from_reply(&question, size % 2 == 0, &message);
    if size % 3 == 0 {
        response.confine(&question.name, |name| !name.is_within(&question.name));
    }
    let Some(answer) = PackedAnswer::pack(&question, &response, 86_400) else { return };
    assert_eq!(answer.unpack(TtlAdjustment::Aged(0)).answer.len(), response.answer.len());
    let ParsedRequest::Accept(mut request) = Request::read(&sent.bytes) else { return };
    request.limit_to_udp(u16::MAX);
    let mut out = Vec::new();
    request.answer(&answer, TtlAdjustment::Aged(1), Rotation(size.into()), None, &mut out);
    assert!(out.len() <= size.max(512).into());
    let fitted = Message::parse(&out).expect("our own reply must be valid");
    assert!(
        fitted.header.flags.has(Flags::TC)
            || usize::from(fitted.header.records[0]) == response.answer.len()
    );
}

/// Answers every question but that for the root's keys with the same records.
struct OneReply {
    keys: Sections,
    reply: Sections,
    progress: Progress,
}

impl Source for OneReply {
    fn fetch<'a>(
        &'a self,
        question: &'a Question,
        _: ValidationNeeds<'a>,
    ) -> BoxFuture<'a, Result<Response, Failure>> {
        let is_for_keys = question.name.is_root() && question.kind == RecordType::DNSKEY;
        let sections = if is_for_keys { &self.keys } else { &self.reply };
        ready(Ok(Response::from_sections(question, sections.clone()))).boxed()
    }

    fn progress(&self) -> &Progress {
        &self.progress
    }

    fn sleep(&self, _: Duration) -> BoxFuture<'static, ()> {
        std::future::pending().boxed()
    }

    fn take_turn(&self) -> BoxFuture<'_, ()> {
        ready(()).boxed()
    }

    fn now(&self) -> Instant {
        Instant::now()
    }

    fn unix_time(&self) -> u64 {
        1
    }
}

/// An authoritative server's reply, through the iterator and the validator. Every other input gets
/// the root's signatures, so that what lies behind a signature is reached too.
pub fn dnssec(bytes: &[u8]) {
    let Ok(message) = Message::parse(bytes) else { return };
    let Some(question) = message.question() else { return };
    let (key, is_signed) = (SigningKey::new(&Name::root(), 0), message.header.id % 2 == 0);
    let sign = |records: &mut Vec<Record>| {
        let sets = records
            .chunk_by(|a, b| (&a.owner, a.kind) == (&b.owner, b.kind))
            .filter(|set| set[0].kind != RecordType::RRSIG);
        let signatures: Vec<_> = sets.take(4).map(|set| key.sign(set, [0, 1000])).collect();
        records.extend(signatures);
    };
    let (mut reply, mut keys) = (
        Sections::read(&question, true, &message),
        Sections { answer: vec![key.dnskey()], ..Sections::default() },
    );
    classify(&question.name.ancestor(usize::from(message.header.id % 3)), &question, reply.clone());
    sign(&mut keys.answer);
    if is_signed {
        [&mut reply.answer, &mut reply.authority].into_iter().for_each(sign);
    }
    let mut anchors = TrustAnchors::default();
    anchors.add(&format!(". DNSKEY 257 3 15 {}", BASE64.encode(&key.dnskey().data[4..]))).unwrap();
    let (validator, source) = (
        Validator::new(ValidationSettings::new(anchors), RootKeys::default()),
        OneReply { keys, reply, progress: Progress::within(Duration::ZERO, Instant::now()) },
    );
    let result =
        validator.resolve(&question, &source).now_or_never().expect("nothing here has to wait");
    result.as_ref().err().inspect(|failure| is_safe_to_print(failure.note().text.to_string()));
    // Without the root's signatures, only its own keys can be secure.
    let is_genuine = |response: &Response| {
        response.answer.first().is_some_and(|first| first.data == key.dnskey().data)
    };
    assert!(
        is_signed || !result.is_ok_and(|response| response.authentic && !is_genuine(&response))
    );
}

/// A client's query, to the resolver and to the responder.
pub fn query(bytes: &[u8]) {
    if let ParsedRequest::Accept(request) | ParsedRequest::Reject(request, _) = Request::read(bytes)
    {
        request.question().map(|question| question.to_string());
    }
    let mut responder = Responder::new([0; 16]);
    responder.bench_zone = Some(BenchZone::new(Percent(50.0)));
    for transport in [Transport::Udp, Transport::Tcp] {
        let requester = Requester {
            address: [192, 0, 2, 1].into(),
            transport,
            unix_time: 0,
            route_mtu: &|| None,
        };
        let Some(reply) = responder.respond(bytes, &requester) else { continue };
        assert!(transport == Transport::Tcp || reply.len() <= bytes.len());
        Message::parse(&reply).expect("our own reply must be valid");
    }
}

/// Lists and tables of servers.
pub fn servers(bytes: &[u8]) {
    let text = input::decode(bytes);
    let columns = [&[][..], &["2"], &["address", "1"]][bytes.len() % 3];
    let columns: Vec<_> = columns.iter().map(|column| column.parse().unwrap()).collect();
    match input::parse_server_file("", &text, &columns) {
        Ok(listing) => listing.warnings.into_iter().for_each(is_safe_to_print),
        Err(error) => is_safe_to_print(error.to_string()),
    }
}

/// resolv.conf, keys, hints, anchors, and single values.
pub fn text(bytes: &[u8]) {
    let text = input::decode(bytes);
    let warnings = input::parse_resolv_conf("", &text).warnings;
    let errors = [
        input::parse_key(&text, None).err().map(|error| error.to_string()),
        RootHints::parse(&text).err().map(|error| error.to_string()),
        TrustAnchors::default().add(&text).err().map(|error| error.to_string()),
        input::parse_servers(&text).err().map(|error| error.to_string()),
        text.parse::<Question>().err().map(|error| error.to_string()),
        text.parse::<Nat64Prefix>().err().map(|error| error.to_string()),
        text.parse::<HumanDuration>().err().map(|error| error.to_string()),
        text.parse::<ByteSize>().err().map(|error| error.to_string()),
    ];
    warnings.into_iter().chain(errors.into_iter().flatten()).for_each(is_safe_to_print);
}

/// Configs, plans and the saved state.
pub fn settings(bytes: &[u8]) {
    let text = input::decode(bytes);
    let state = parse_state(&text).map(|state| state.status.to_text().replace('\n', " "));
    let _ = serde_json::from_str::<RootKeys>(&text);
    let texts = [
        ConfigFile::parse("", &text).err().map(|error| error.to_string()),
        Plan::parse("", &text).err().map(|error| error.to_string()),
        Some(state.unwrap_or_else(|e| e.to_string())),
    ];
    texts.into_iter().flatten().for_each(is_safe_to_print);
}

/// A hosts file, and a question for it.
pub fn hosts(bytes: &[u8]) {
    let (hosts, warnings) = Hosts::parse(bytes);
    warnings.into_iter().for_each(is_safe_to_print);
    for name in
        String::from_utf8_lossy(bytes).split_whitespace().filter_map(|word| word.parse().ok())
    {
        assert_all_fit(&name, hosts.records(&name));
    }
}

fn assert_all_fit(name: &Name, records: Vec<Record>) {
    let question = Question::new(name.clone(), RecordType::ANY);
    let answer = PackedAnswer::pack(&question, &Response::data(records.clone()), u32::MAX);
    assert_eq!(answer.unwrap().unpack(TtlAdjustment::Aged(0)).answer.len(), records.len());
}

/// A block list, or a lease file, and the names in it.
pub fn lists(bytes: &[u8]) {
    let text = input::decode(bytes);
    let (lists, leases) =
        (BlockLists::parse(&[&text, "a.test"]), Leases::parse(&text, Some(Name::literal("lan"))));
    for name in
        text.split(|c: char| !c.is_alphanumeric() && c != '.').filter_map(|word| word.parse().ok())
    {
        assert_all_fit(&name, leases.records(&name, || 50).collect());
        if let Some(policy) = lists.policy(&name) {
            is_safe_to_print(lists.place_of(&policy));
        }
    }
}

/// A record, a zone, or a file of anchors.
pub fn records(bytes: &[u8]) {
    let text = input::decode(bytes);
    match text.parse::<input::RecordText>() {
        Ok(input::RecordText(record)) => assert_all_fit(&record.owner.clone(), vec![record]),
        Err(error) => is_safe_to_print(error.to_string()),
    }
    let _ = text.parse::<input::Zones>();
    let anchors = input::anchors_as_zone_text(&text, 1_600_000_000)
        .map_err(|error| is_safe_to_print(error.to_string()));
    let _ = anchors.map(|anchors| TrustAnchors::default().add(&anchors));
    // What is left of the hints is valid, and has none left to remove.
    if let Some(data) = without_hints(bytes, |hint| hint.is_ipv4()) {
        assert_eq!(without_hints(&data, |_| false), Some(data));
    }
}

/// Every path has the same text.
struct OneText(String);

impl import::Disk for OneText {
    fn read(&self, _: &Path) -> Result<String, import::ReadError> {
        Ok(self.0.clone())
    }

    fn matching(&self, pattern: &Path) -> Result<Vec<PathBuf>, import::ReadError> {
        Ok(vec![pattern.into()])
    }

    fn entries(&self, _: &Path) -> Option<Vec<PathBuf>> {
        None
    }
}

/// A config of Unbound or dnsmasq. Whatever it says, the result is TOML, and its comments stay comments.
pub fn import(bytes: &[u8]) {
    match import::import(Path::new("/c"), &OneText(input::decode(bytes))) {
        Ok(imported) => {
            imported.config.parse::<toml::Table>().unwrap();
            imported.reports.into_iter().for_each(|(subject, _)| is_safe_to_print(subject));
        }
        Err(error) => is_safe_to_print(error.to_string()),
    }
}

/// A request to the metrics listener.
pub fn http(bytes: &[u8]) {
    let read = read_request(bytes).now_or_never().expect("all bytes are here");
    assert!(!matches!(read, Ok(true)) || bytes.starts_with(b"GET"));
}

/// The kernel's reply about a route.
pub fn netlink(bytes: &[u8]) {
    let octets =
        gateway_in(bytes).map(|gateway| Record::for_address(Name::root(), 0, gateway).data);
    assert!(octets.is_none_or(|octets| bytes.windows(octets.len()).any(|window| window == octets)));
}

/// An advertisement, and an update or a signed reply. Nothing here has a genuine signature.
pub fn cga(bytes: &[u8]) {
    let Some((&source, packet)) = bytes.split_first_chunk::<16>() else { return };
    let advertisement = Advertisement::read(source.into(), packet);
    let _ = PublicKey::read(packet);
    let Ok(message) = Message::parse(advertisement.as_ref().map_or(packet, |around| around.update))
    else {
        return;
    };
    assert!(CgaTsig::verify_reply(&message, &[], source.into()).is_err());
    read_update(&message);
    let received =
        Received { source: source.into(), message, advertisement: advertisement.as_ref() };
    let Some(mut record) = CgaTsig::read(&message) else { return };
    let _ = received.screen(&["::/0".parse().unwrap()], record.time);
    // The readers behind that are reached, too, whatever the address.
    advertisement.as_ref().inspect(|around| record.parameters = around.parameters.clone());
    is_safe_to_print(received.verify(&record).unwrap_err().to_string());
}

/// An identity, and a gateway's claims.
pub fn cga_files(bytes: &[u8]) {
    let text = input::decode(bytes);
    let errors = [
        Identity::parse("", &text).err().map(|error| error.to_string()),
        parse_claims(&text).err().map(|error| error.to_string()),
    ];
    errors.into_iter().flatten().for_each(is_safe_to_print);
}

fn is_safe_to_print(text: String) {
    assert!(!text.contains(char::is_control), "{text:?}");
}

/// The answers of a saved cache, behind its checksum.
pub fn saved_cache(mut bytes: &[u8]) {
    while let Some((asked, response)) = crate::resolver::take_answer(&mut bytes) {
        if let Some(answer) = PackedAnswer::pack(&asked.question, &response, 86_400) {
            answer.involves(Name::is_root);
            PackedAnswer::pack(&asked.question, &answer.unpack(TtlAdjustment::Aged(1)), 86_400);
        }
    }
}
