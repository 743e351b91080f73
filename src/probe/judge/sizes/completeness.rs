//! Whether a large answer comes whole, on each transport.

use super::candidates::{
    ADVERTISED, Candidate, CandidateOrigin, CandidateSize, Candidates, REPLIES_TO_BELIEVE,
};
use crate::{
    path::{DeliveryFaults, Family, PartialAnswer, Reach, TcpFault, TcpStall, Transport},
    probe::judge::{
        contact::Contact,
        experiment::{Experiment, ExperimentOutcome, StageResult, all},
        trial::{Outcome, ProbeQuery, Purpose, Reply, SendMethod},
    },
    wire::{CLASSIC_UDP_SIZE, RecordType, SegmentSize},
};

/// A handshake, the query and a few segments, where a control is two packets.
const TCP_PACKETS: u8 = 4;

pub fn check(
    contact: &Contact<'_>,
    tcp: Reach,
    candidates: &Candidates,
) -> StageResult<DeliveryFaults> {
    let mut delivery = DeliveryFaults::default();
    if tcp != Reach::Works {
        return Ok(delivery);
    }
    all([
        tcp_stall(contact, tcp, candidates).map(|stall| delivery.tcp_stall = stall),
        tcp_fault(contact, candidates).map(|fault| delivery.tcp_fault = fault),
        partial_answer(contact, candidates).map(|partial| delivery.partial = partial),
    ])?;
    Ok(delivery)
}

fn over_tcp(contact: &Contact<'_>, candidate: &Candidate, segments: SegmentSize) -> ProbeQuery {
    contact.forms.large(&candidate.large, ADVERTISED).by(SendMethod::Tcp(segments))
}

fn outcome(
    contact: &Contact<'_>,
    purpose: Purpose,
    shape: ProbeQuery,
) -> StageResult<ExperimentOutcome> {
    let control = contact.forms.plain().by(SendMethod::TCP);
    Experiment { control: &control, ..contact.experiment(purpose, shape, TCP_PACKETS) }.outcome()
}

/// The largest candidate that TCP has not brought.
fn unanswered<'a>(contact: &Contact<'_>, candidates: &'a Candidates) -> Option<&'a Candidate> {
    let is_unanswered = |candidate: &&Candidate| {
        contact.evidence.answer_to(&over_tcp(contact, candidate, SegmentSize::Safe)).is_none()
    };
    let rank =
        |candidate: &&Candidate| (candidate.origin == CandidateOrigin::Given, candidate.size);
    candidates.measured.iter().filter(is_unanswered).max_by_key(rank)
}

/// Whether an answer that comes in small segments does not come in larger ones.
pub fn tcp_stall(
    contact: &Contact<'_>,
    tcp: Reach,
    candidates: &Candidates,
) -> StageResult<Option<TcpStall>> {
    let family = contact.forms.config.family();
    let largest = candidates.measured.iter().max_by_key(|candidate| candidate.size);
    let (candidate, [stalling, passing]) = match (unanswered(contact, candidates), largest) {
        _ if tcp != Reach::Works => return Ok(None),
        (Some(candidate), _) => (candidate, [SegmentSize::Safe, SegmentSize::Least]),
        (None, Some(candidate)) if Some(candidate.size) > SegmentSize::Safe.size() => {
            (candidate, [SegmentSize::Full, SegmentSize::Safe])
        }
        (None, _) => return Ok(None),
    };
    let [large, small] = [stalling, passing].map(|size| over_tcp(contact, candidate, size));
    // A server that closes the connection was not stalled.
    let is_stalled = outcome(contact, Purpose::PathMtu, large.clone())? == ExperimentOutcome::Lost
        && contact.evidence.of(&large).all(|seen| seen.outcome != Outcome::Closed)
        && outcome(contact, Purpose::PathMtu, small)? == ExperimentOutcome::Arrives;
    let headers = if family == Family::V4 { 40 } else { 60 };
    let segment = passing.size().unwrap_or_default();
    Ok(is_stalled.then_some(TcpStall { segment, passing_packet: segment + headers }))
}

fn tcp_fault(contact: &Contact<'_>, candidates: &Candidates) -> StageResult<Option<TcpFault>> {
    let Some(candidate) = unanswered(contact, candidates) else { return Ok(None) };
    let (question, shape) =
        (candidate.large.question.clone(), over_tcp(contact, candidate, SegmentSize::Safe));
    if outcome(contact, Purpose::AnswerSize, shape.clone())? == ExperimentOutcome::Lost {
        let is_explained = tcp_stall(contact, Reach::Works, candidates)?.is_some();
        return Ok((!is_explained).then_some(TcpFault::Lost(question)));
    }
    let replies = contact.sample(Purpose::AnswerSize, shape, REPLIES_TO_BELIEVE)?;
    Ok(replies.last().map(|reply| match reply.is_truncated() {
        true => TcpFault::Truncated { question, records: reply.answers },
        false => TcpFault::Error(question, reply.rcode),
    }))
}

/// Compares UDP's replies without TC to TCP's, for the given answers and the largest other one.
fn partial_answer(
    contact: &Contact<'_>,
    candidates: &Candidates,
) -> StageResult<Option<PartialAnswer>> {
    // RFC 8482 lets a server give less for ANY over UDP.
    let comparable = || {
        (candidates.real()).filter(|c| {
            c.sizing == CandidateSize::Exact && c.large.question.kind != RecordType::ANY
        })
    };
    let largest = comparable().map(|candidate| candidate.size).max();
    let chosen =
        comparable().filter(|c| c.origin == CandidateOrigin::Given || Some(c.size) == largest);
    let comparisons = chosen.flat_map(|candidate| {
        [CLASSIC_UDP_SIZE, ADVERTISED].map(|advertised| compare(contact, candidate, advertised))
    });
    Ok(all(comparisons)?.into_iter().flatten().next())
}

fn compare(
    contact: &Contact<'_>,
    candidate: &Candidate,
    advertised: u16,
) -> StageResult<Option<PartialAnswer>> {
    let udp = contact.forms.large(&candidate.large, advertised);
    let tcp = over_tcp(contact, candidate, SegmentSize::Safe);
    if contact.evidence.answer_to(&tcp).is_none() {
        return Ok(None);
    }
    // The search for a loss leaves out sizes that are known to arrive.
    if Some(candidate.size) <= contact.evidence.largest_udp_reply(None) {
        contact.try_to_ask(Purpose::AnswerSize, &udp)?;
    }
    let records = |shape: &ProbeQuery| -> Vec<u16> {
        let whole = contact.evidence.replies_to(shape).filter(|reply| reply.is_answer());
        whole.map(|reply: &Reply| reply.answers).collect()
    };
    let steady =
        |counts: Vec<u16>| counts.first().copied().filter(|n| counts.iter().all(|m| m == n));
    let (Some(by_udp), Some(by_tcp)) = (steady(records(&udp)), steady(records(&tcp))) else {
        return Ok(None);
    };
    if by_udp == by_tcp {
        return Ok(None);
    }
    all([udp.clone(), tcp.clone()]
        .map(|s| contact.sample(Purpose::AnswerSize, s, REPLIES_TO_BELIEVE)))?;
    let is_confirmed = [&udp, &tcp].iter().all(|shape| records(shape).len() >= REPLIES_TO_BELIEVE);
    Ok(is_confirmed.then(|| PartialAnswer {
        question: candidate.large.question.clone(),
        transport: if by_udp < by_tcp { Transport::Udp } else { Transport::Tcp },
        records: by_udp.min(by_tcp),
        whole: by_udp.max(by_tcp),
    }))
}
