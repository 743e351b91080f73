//! Puts the evidence and the judgement into the form that is shown.

use std::collections::BTreeSet;

use hickory_proto::{
    rr::RData,
    serialize::binary::{BinDecoder, Restrict},
};

use super::{
    evidence::{Ending, Evidence, Exchange, Form, Visit},
    judge::{Consulted, Judgement, count_answering, key_set},
    types::{
        Answer, DnssecState, Explanation, Impact, NameServerReport, RecordReport, ResolverReport,
        SCHEMA_VERSION, Step, StepOutcome, ZoneReport,
    },
};
use crate::{
    input::printable,
    iterate::ReplyKind,
    path::Transport,
    report::{DigArguments, millis},
    wire::{Name, Rcode, Record, RecordType, Response, TcpFailure, key_tag},
};

/// As RFC 3597 has it, if the type is not known or the data is not valid.
fn data_as_text(record: &Record) -> String {
    if let (
        Some(target),
        RecordType::CNAME | RecordType::DNAME | RecordType::NS | RecordType::PTR,
    ) = (record.target(), record.kind)
    {
        return target.absolute();
    }
    let length = Restrict::new(record.data.len() as u16);
    match RData::read(&mut BinDecoder::new(&record.data), record.kind.0.into(), length) {
        Ok(RData::Unknown { .. } | RData::NULL(_) | RData::Update0(_)) | Err(_) => printable(
            &format!("\\# {} {}", record.data.len(), data_encoding::HEXUPPER.encode(&record.data)),
        ),
        Ok(data) => {
            let mut text = String::new();
            let _ = std::fmt::Write::write_fmt(&mut text, format_args!("{data}"));
            printable(&text)
        }
    }
}

fn answer(response: &Response, asked: RecordType) -> Answer {
    let shown = response
        .answer
        .iter()
        .filter(|record| record.kind != RecordType::RRSIG || asked == record.kind);
    let report = |record: &Record| RecordReport {
        name: record.owner.absolute(),
        kind: record.kind.to_string(),
        ttl: record.ttl,
        data: data_as_text(record),
    };
    Answer { rcode: response.rcode.to_string(), records: shown.map(report).collect() }
}

fn outcome(exchange: &Exchange, zone: &Name) -> StepOutcome {
    let reply = match &exchange.ending {
        Ending::Reply(_) if exchange.is_truncated() => return StepOutcome::Truncated,
        Ending::Reply(reply) => &reply.sections,
        Ending::Open => return StepOutcome::NotAwaited,
        Ending::Silence | Ending::Connection(TcpFailure::Connect) => return StepOutcome::Silent,
        Ending::Damaged => return StepOutcome::Error,
        Ending::Unreachable | Ending::Connection(_) => return StepOutcome::Unreachable,
    };
    match exchange.usable(zone) {
        _ if [Rcode::REFUSED, Rcode::NOTAUTH].contains(&reply.rcode) => StepOutcome::Lame,
        _ if !reply.rcode.is_about_the_name() => StepOutcome::Error,
        Some(ReplyKind::Referral(_)) => StepOutcome::Referral,
        None if exchange.zone.is_some() || reply.lacks_recursion() => StepOutcome::Lame,
        _ if reply.rcode == Rcode::NXDOMAIN => StepOutcome::NoSuchName,
        _ if reply.answer.is_empty() => StepOutcome::NoData,
        _ => StepOutcome::Answer,
    }
}

fn gist(exchange: &Exchange) -> Option<String> {
    let reply = exchange.whole()?;
    let is_unsigned = exchange.request.has_dnssec_ok() && reply.has_unsigned_answer();
    let address = reply.answer.iter().find_map(Record::address).map(|address| address.to_string());
    address
        .into_iter()
        .chain(is_unsigned.then(|| "no RRSIG".into()))
        .reduce(|one, other| format!("{one}, {other}"))
}

fn step(exchange: &Exchange) -> Step {
    let (zone, reply, request) =
        (exchange.zone.clone().unwrap_or_else(Name::root), exchange.reply(), &exchange.request);
    let transport = if request.form == Form::Tcp { Transport::Tcp } else { Transport::Udp };
    Step {
        gist: gist(exchange),
        server: request.server,
        dig: DigArguments::new(&request.to_query(), transport),
        id: exchange.id,
        zone: zone.absolute(),
        address: exchange.address(),
        question: request.question.to_string(),
        flags: request.manner,
        form: request.form,
        rcode: reply.map(|reply| reply.sections.rcode.to_string()),
        outcome: outcome(exchange, &zone),
        transport: reply.map(|_| transport),
        received_bytes: reply.map(|reply| reply.size),
        sent_at_ms: millis(exchange.sent_at),
        round_trip_ms: reply.map(|_| millis(exchange.round_trip)),
    }
}

/// A truncated reply that TCP has made good is one step with it.
pub fn steps(evidence: &Evidence, is_wanted: impl Fn(&Exchange) -> bool) -> Vec<Step> {
    let made_good = |exchange: &Exchange| {
        let over_tcp = evidence.find(&exchange.request.by(Form::Tcp));
        over_tcp.filter(|over_tcp| exchange.is_truncated() && over_tcp.reply().is_some())
    };
    let shown = |exchange: &Exchange| match made_good(exchange) {
        Some(over_tcp) => Step { outcome: step(over_tcp).outcome, ..step(exchange) },
        None => step(exchange),
    };
    evidence.exchanges.iter().filter(|exchange| is_wanted(exchange)).map(shown).collect()
}

fn zone_report(evidence: &Evidence, visit: &Visit, judgement: &Judgement) -> ZoneReport {
    let (state, (addresses_answering, addresses_asked)) =
        (judgement.zones.zones.get(visit.zone()), count_answering(evidence, visit));
    let servers = visit.delegation.servers.iter().map(|server| NameServerReport {
        name: server.name.absolute(),
        addresses: evidence.addresses_of(server),
    });
    let tags = |records: &[Record], kind, tag: fn(&[u8]) -> Option<u16>| {
        let own = records.iter().filter(|record| record.kind == kind);
        Vec::from_iter(own.filter_map(|record| tag(&record.data)).collect::<BTreeSet<_>>())
    };
    let keys = key_set(evidence, visit.zone()).and_then(|(exchange, _)| exchange.whole());
    ZoneReport {
        ds_tags: tags(&visit.delegation.security, RecordType::DS, |data| {
            data.first_chunk().copied().map(u16::from_be_bytes)
        }),
        key_tags: tags(keys.map_or(&[], |keys| &keys.answer), RecordType::DNSKEY, |data| {
            Some(key_tag(data))
        }),
        zone: visit.zone().absolute(),
        dnssec: state.map_or(DnssecState::Unknown, |state| state.dnssec),
        key_set_bytes: state.and_then(|state| state.key_set_bytes),
        addresses_asked,
        addresses_answering,
        servers: servers.collect(),
    }
}

pub fn explanation(
    evidence: &Evidence,
    resolver: &Consulted<'_>,
    judgement: Judgement,
) -> Explanation {
    let (kind, mut zones) = (evidence.question.kind, Vec::<ZoneReport>::new());
    for report in evidence.trail.visits.iter().map(|visit| zone_report(evidence, visit, &judgement))
    {
        match zones.iter_mut().find(|known| known.zone == report.zone) {
            Some(known) if report.addresses_answering == 0 => *known = report,
            Some(_) => {}
            None => zones.push(report),
        }
    }
    let (notes, warnings) =
        judgement.others.into_iter().partition(|problem| problem.impact <= Impact::Remark);
    Explanation {
        schema_version: SCHEMA_VERSION,
        name: evidence.question.name.absolute(),
        kind: kind.to_string(),
        verdict: resolver.verdict(),
        dnssec: judgement.zones.dnssec,
        resolver: ResolverReport {
            address: resolver.server.ip(),
            port: resolver.server.port(),
            outcome: resolver.outcome(),
            elapsed_ms: millis(resolver.elapsed()),
            on_this_host: resolver.is_local(),
            answer: resolver.response.as_ref().map(|response| answer(response, kind)),
            extended_errors: resolver.errors_in_words(),
            steps: steps(evidence, |exchange| exchange.zone.is_none()),
        },
        authoritative: evidence.trail.answer().map(|response| answer(response, kind)),
        cause: judgement.cause,
        warnings,
        notes,
        zones,
        steps: steps(evidence, |exchange| exchange.zone.is_some()),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::wire::testing::seeded;

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn any_record_is_shown_as_plain_text(kind in 0..260u16, data in prop::collection::vec(prop_oneof![0..4u8, any::<u8>()], 0..40)) {
            let text = data_as_text(&Record::new(Name::root(), RecordType(kind), 0, data));
            prop_assert!(!text.chars().any(char::is_control));
        }
    }
}
